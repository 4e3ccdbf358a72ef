"""Random histories, judged against the rules that routing has for one parcel."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.calendars.timetable import EPOCH, arrival_day, next_pickup
from shipcast.history.parcels import enrich, to_columns, to_parcels
from shipcast.history.repair import repair_history
from shipcast.network.journeys import QuotedHistory
from shipcast.scorecard.card import Scorecard
from shipcast.scorecard.shares import DUE_DAYS
from shipcast.tables.schema import DELAY_DAYS, HANDOVER_DAY
from tests.scorecard.shop import judge, write_shop

TABLES = {
    "locations": """location,zip,cutoff_time,open_days,handling_days,holidays
        East,10001,15:00,Mon-Fri,0,2026-03-10
        West,90001,12:00,Mon-Sat,1,""",
    "carriers": """carrier,delivery_days,pickup_days,holidays,release
        post,Mon-Sat,Mon-Fri,2026-03-12,at_once
        van,"Tue, Thu, Fri",Mon-Sat,,to_promise""",
}


def random_shop(folder, seed):
    rng, parcels, events = np.random.default_rng(seed), [], ["from_date,to_date,effect,value,carrier,location"]
    for at in range(400):
        ordered = datetime(2026, 3, 2, 1) + timedelta(hours=int(rng.integers(24 * 21)))
        shipped = ordered + timedelta(int(rng.integers(5)), hours=1)
        parcels.append(
            {
                "order_id": f"order {at}",
                "carrier": rng.choice(["post", "van"]),
                "location": rng.choice(["East", "West"]),
                "destination_zip": rng.choice(["10002", "60601"]),
                "transit_days": int(rng.integers(4)),
                "ordered_at": ordered,
                "promised_date": ordered.date() + timedelta(int(rng.integers(1, 10))),
                "shipped_at": shipped,
                "delivered_at": shipped + timedelta(int(rng.integers(6)), hours=1),
                "ship_cost": 1,
            }
        )
    for effect in ("closed,", "closed,", "closed,", "delay_days,1", "delay_days,2"):
        first = date(2026, 3, 2) + timedelta(int(rng.integers(21)))
        whom = rng.choice(["post,", "van,", ",East", "van,West", ","])
        events.append(f"{first},{first + timedelta(int(rng.integers(3)))},{effect},{whom}")
    return write_shop(folder, parcels, "", events="\n".join(events), **TABLES)


@pytest.fixture(scope="module", params=range(2))
def folder(request, tmp_path_factory):
    return random_shop(tmp_path_factory.mktemp("shop"), request.param)


def test_the_plan_and_the_quote_are_those_of_routing(folder):
    judged = judge(folder)
    parcels = repair_history(to_parcels(enrich(judged.tables["shipments"], judged.tables)), judged.settings).parcels
    history, days = QuotedHistory.of(parcels, judged.tables, judged.settings), judged.parcels
    calendars, columns, timetable = history.calendars, history.columns, history.calendars.timetable
    shipped = days["shipped"].cast(pl.Int64).fill_null(-1).to_numpy()
    effects, earliest = history.events.effects_on(columns, calendars, shipped), calendars.schedule(columns).handover_day
    carriers, locations = (calendars.rows_of(kind, columns[kind]) for kind in ("carrier", "location"))
    assert effects[DELAY_DAYS].any()

    for at, row in enumerate(days.to_dicts()):
        carrier, location, transit = carriers[at], locations[at], columns["transit_days"][at].astype(float)
        if row["shipped"]:
            quote, delay = arrival_day(timetable, carrier, shipped[at], transit), effects[DELAY_DAYS][at]
            expected = arrival_day(timetable, carrier, quote, delay) if delay else quote
            assert row["quoted_arrival"].toordinal() - EPOCH == expected
        if row["is_held"]:
            promised = row["promised_date"].toordinal() - EPOCH
            in_time = [
                day
                for day in range(earliest[at], promised + 1)
                if next_pickup(timetable, carrier, location, day) == day
                and arrival_day(timetable, carrier, day, transit) <= promised
            ]
            assert row["usual_handover"].toordinal() - EPOCH == max(in_time, default=earliest[at])
        else:
            expected = np.nan_to_num(effects[HANDOVER_DAY][at], nan=earliest[at])
            assert row["planned_handover"].toordinal() - EPOCH == expected


def test_every_miss_has_one_cause_and_only_the_late_are_blamed(folder):
    judged = judge(folder)
    card = Scorecard.of(judged)
    assert min(card.misses.values()) > 0
    assert (sum(card.misses.values()), card.missed_unexplained) == (card.missed, 0)
    assert sum(row["misses"] for row in card.carriers) == card.misses["transit"]
    assert sum(row["misses"] for row in card.locations) == card.misses["handover"]
    assert set(judged.parcels.filter(miss="transit")["on_quote"]) == {False}
    assert set(judged.parcels.filter(miss="handover")["handed_over_on_time"]) == {False}


def test_periods_add_up(folder):
    judged = judge(folder)
    whole = Scorecard.of(judged)
    parts = Scorecard.of(judged, last_day=date(2026, 3, 10)), Scorecard.of(judged, date(2026, 3, 11))
    for name in ("parcels", "spend", "on_quote_parcels"):
        assert sum(part.overall[name] for part in parts) == whole.overall[name]
    assert {cause: sum(part.misses[cause] for part in parts) for cause in whole.misses} == whole.misses


def test_a_verdict_never_changes_with_what_comes_later(folder):
    """So parcels in flight bias no share: each that is due has the verdict that it will keep, and no other has one."""
    early = judge(folder, date(2026, 3, 17))
    both = early.parcels.join(judge(folder).parcels, "order_id")
    assert both["delivered"].null_count() > 50
    for measure, due in DUE_DAYS.items():
        assert both.filter(pl.col(measure) != pl.col(f"{measure}_right"))["order_id"].to_list() == []
        assert both.filter(pl.col(due) >= early.cut)[measure].count() == 0
        assert both.filter(pl.col(due) < early.last_day)[measure].null_count() == 0


def test_a_long_history_has_the_columns_of_a_short_one(folder):
    lines = judge(folder).tables["shipments"].with_columns(pl.when(carrier="van").then("location"))
    short, long = to_columns(lines), to_columns(pl.concat([lines] * 30))
    for name, values in short.items():
        np.testing.assert_array_equal(long[name], np.tile(values, 30), strict=True)
