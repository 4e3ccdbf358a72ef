"""Measures the scorecard's time against that of reading its data, and how well it tells who is in trouble."""

import argparse
import tempfile
from datetime import timedelta
from pathlib import Path

from benchmarks.common import keep, retailer, show, show_machine, timed
from shipcast.calendars.timetable import EPOCH
from shipcast.history.workspace import Workspace
from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import read_dataset
from shipcast.reporting.tables import TextColumn
from shipcast.scorecard.card import Scorecard
from shipcast.scorecard.judging import Judged
from shipcast.scorecard.trouble import WINDOWS, in_trouble
from shipcast.settings import load_settings
from shipcast.synthetic.parameters import Parameters
from shipcast.synthetic.truth import TRUTH_FILE

MORNINGS = 14


def seconds(scale, cache):
    data = retailer(scale)
    settings = load_settings(None, data)
    reading, workspace = timed(lambda: Workspace.create(data, read_dataset(data, settings).tables, cache, settings))
    for _ in range(2):  # The first time loads the compiled code.
        judging, judged = timed(Judged.of_workspace, workspace, settings)
        card, trouble = timed(Scorecard.of_last, judged, 28)[0], timed(in_trouble, judged)[0]
    figures = {"reading": reading, "judging": judging, "scorecard": card, "trouble": trouble}
    return {"scale": scale, "parcels": judged.parcels.height, **figures, "ratio": (judging + card + trouble) / reading}


def alarms(seed, cache):
    """Looks for trouble on each of the demo's last mornings, with only what was known by then.

    An alarm is true if its party was disrupted in the last two weeks. Any other may still be a real storm or peak.
    """
    data = retailer("demo", seed)
    settings = load_settings(None, data)
    tables = read_dataset(data, settings).tables
    disruptions = Parameters.model_validate_json((data / TRUTH_FILE).read_text()).conditions.disruptions
    end = tables["shipments"]["ordered_at"].max().date() + timedelta(1)
    rows = {party: dict.fromkeys(("true", "other", "disrupted", "found"), 0) for party in ("carrier", "location")}
    for morning in (end - timedelta(back) for back in range(MORNINGS)):
        known = tables | {"shipments": hide_from(tables["shipments"], morning)}
        found = in_trouble(Judged.of_workspace(Workspace.create(data, known, cache, settings), settings))
        today = morning.toordinal() - EPOCH
        for party, row in rows.items():
            named = {each.name for each in found if each.party == party}
            own = [each for each in disruptions if each.scope == party and each.start < today]
            lately = {each.name for each in own if each.end > today - 2 * max(WINDOWS)}
            new = {each.name for each in own if each.end >= today and 3 <= today - each.start <= max(WINDOWS)}
            for name, names in zip(row, (named & lately, named - lately, new, new & named), strict=True):
                row[name] += len(names)
    return [{"seed": seed, "party": party, **row} for party, row in rows.items()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scales", nargs="*", default=["demo", "paper"])
    parser.add_argument("--seeds", nargs="*", type=int, default=[0, 1, 2])
    arguments = parser.parse_args()
    show_machine()
    with tempfile.TemporaryDirectory() as cache:
        times = [seconds(scale, Path(cache)) for scale in arguments.scales]
        counts = [row for seed in arguments.seeds for row in alarms(seed, Path(cache))]
    keep("scorecard", {"seconds": times, "alarms": counts})
    columns = [TextColumn("scale", "scale"), TextColumn("parcels", "parcels", ",")]
    columns += [TextColumn(name, f"{name}, s", ".2f") for name in ("reading", "judging", "scorecard", "trouble")]
    show("The scorecard on synthetic data", [*columns, TextColumn("ratio", "all three ÷ reading", ".2f")], times)
    columns = [
        *(TextColumn("seed", "seed", "d"), TextColumn("party", "party")),
        *(TextColumn("true", "alarms after a disruption", "d"), TextColumn("other", "other alarms", "d")),
        *(TextColumn("disrupted", "disrupted for 3 to 7 days", "d"), TextColumn("found", "of those, named", "d")),
    ]
    show(f"Who is in trouble, over {MORNINGS} mornings of the synthetic demo", columns, counts)


if __name__ == "__main__":
    main()
