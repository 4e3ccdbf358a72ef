"""Part of `make bench-season`: how soon a model that is refreshed daily avoids a jammed location, and returns to it.

The busiest location of a tiny synthetic retailer that ships at once is jammed for ten days, in the season's closed loop
and with no other disruption. Its parcels are set between those that the truth would give it with and without the jam.
"""

import argparse
import tempfile
from datetime import timedelta
from itertools import groupby, product
from pathlib import Path

import loky

from benchmarks.common import keep, show, show_machine
from benchmarks.season import SEEDS, CountedState, Learner, Retailer, Season
from shipcast.forecast.outcomes import day_number
from shipcast.jobs import ONE_THREAD
from shipcast.reporting.tables import TextColumn
from shipcast.routing.decision import Planned
from shipcast.synthetic.conditions import Disruption
from tests.trial.world import LIVE_FROM, shipped_lines

JAMMED, RECOVERED = LIVE_FROM + timedelta(1), LIVE_FROM + timedelta(11)
"""A Tuesday, and the Friday of the next week."""
EFFECTS = (2.5, 3.5, 6.0)
"""The synthetic retailers' mean jam, their worst, and a standstill. They add to the log-odds of missing a pickup."""


def with_jam(truth, location, effect, start, end):
    """The truth in which that is the season's only disruption, and the history has its own."""
    live = day_number(LIVE_FROM)
    past = [
        each.model_copy(update={"end": min(each.end, live)})
        for each in truth.known_before(LIVE_FROM).conditions.disruptions
    ]
    jam = Disruption(scope="location", name=location, start=day_number(start), end=day_number(end), effect=effect)
    return truth.model_copy(update={"conditions": truth.conditions.model_copy(update={"disruptions": [*past, jam]})})


def planned(retailer, oracle, orders):
    decisions = retailer.dispatcher("expected", oracle).decide(orders, CountedState(retailer.network))
    return [each for each in decisions if isinstance(each, Planned) and each.plan.parcels]


def parcels_from(location, decisions):
    return sum(parcel.location == location for each in decisions for parcel in each.plan.parcels)


def play(seed, effect):
    """Each day's parcels from the location: by the model, by the truth without the jam, and by the truth with it."""
    with tempfile.TemporaryDirectory() as scratch:
        retailer = Retailer(Season("at_once", seed, "tiny", 3, 1, "blend", "quick"), Path(scratch))
        calm = with_jam(retailer.truth, next(iter(retailer.truth.locations)), 0.0, JAMMED, RECOVERED)
        usual = planned(retailer, calm, retailer.orders[:200])
        location = max(calm.locations, key=lambda name: parcels_from(name, usual))
        lasting = with_jam(calm, location, effect, LIVE_FROM, LIVE_FROM + timedelta(60))
        retailer.truth = with_jam(calm, location, effect, JAMMED, RECOVERED)
        learner, days = Learner(retailer, "daily"), {}
        for day, orders in groupby(retailer.orders, lambda order: order.ordered_at.date()):
            orders = list(orders)
            plans = [planned(retailer, oracle, orders) for oracle in (learner.oracle_at(day), calm, lasting)]
            learner.shipped.append(retailer.delivered(shipped_lines(plans[0]), day))
            days[day] = [parcels_from(location, each) for each in plans]
    return days


def run(case):
    """The location counts as avoided on a day on which its parcels are nearer to the jam's number than to the usual."""
    days = play(*case)
    is_avoided = {day: model - jammed < usual - model for day, (model, usual, jammed) in days.items()}
    avoided = next((day for day in days if JAMMED <= day < RECOVERED and is_avoided[day]), None)
    used = next((day for day in days if day >= RECOVERED and not is_avoided[day]), None)
    meanwhile = [counts for day, counts in days.items() if JAMMED + timedelta(2) <= day < RECOVERED]
    means = (sum(each) / len(meanwhile) for each in zip(*meanwhile, strict=True))
    return {
        "seed": str(case[0]),
        "effect": case[1],
        **dict(zip(("model", "usual", "jammed"), means, strict=True)),
        "avoided": "never" if avoided is None else (avoided - JAMMED).days,
        "used": "not within 9" if used is None else (used - RECOVERED).days,
        "days": [counts[0] for counts in days.values()],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--effects", nargs="+", type=float, default=EFFECTS)
    parser.add_argument("--workers", type=int, default=loky.cpu_count())
    given = parser.parse_args()
    show_machine()
    spread = map if given.workers == 1 else loky.get_reusable_executor(given.workers, env=ONE_THREAD).map
    rows = list(spread(run, product(given.seeds, given.effects)))
    columns = (
        TextColumn("seed", "seed"),
        TextColumn("effect", "jam", ".1f"),
        TextColumn("usual", "usual parcels a day", ".0f"),
        TextColumn("model", "from the jam's third day", ".0f"),
        TextColumn("jammed", "by the truth", ".0f"),
        TextColumn("avoided", "days until avoided", "d"),
        TextColumn("used", "days until used again", "d"),
    )
    show("A jam of ten days at the busiest location", columns, rows)
    keep("jams", rows)


if __name__ == "__main__":
    main()
