from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from shipcast.calendars.timetable import Calendars
from shipcast.tables.schema import CARRIERS, DESTINATION_TIMEZONE, LOCATIONS

ZONES = ("America/New_York", "America/Phoenix", "Europe/Berlin", "Asia/Kolkata", "Australia/Sydney")


def by_hand(moment, zone, carrier, location, holidays, transit):
    """The handover and the quoted arrival, by the rules in docs/data.md."""
    local = moment.replace(tzinfo=ZoneInfo(zone)).astimezone(ZoneInfo(location["timezone"]))
    day = local.date()
    if local.hour * 60 + local.minute >= min(carrier["cutoff_time"], location["cutoff_time"]):
        day += timedelta(days=1)
    while "0" in (carrier["pickup_days"][day.weekday()], location["open_days"][day.weekday()]) or day in holidays:
        day += timedelta(days=1)
    later = (day + timedelta(days=days) for days in range(1 if transit else 0, 200))
    working = [each for each in later if carrier["delivery_days"][each.weekday()] == "1" and each not in holidays]
    return day, working[max(transit - 1, 0)]


@pytest.mark.parametrize("seed", range(10))
def test_schedules_follow_the_rules_across_clock_changes(seed):
    rng, first = np.random.default_rng(seed), date(2026, 9, 28)

    def week():
        return "".join("1" if day == 2 else rng.choice(["0", "1"]) for day in range(7))

    def days():
        return sorted({first + timedelta(days=int(day)) for day in rng.integers(45, size=8)})

    usual, own = days(), days()
    carriers = [
        {"carrier": name, "pickup_days": week(), "delivery_days": week(), "cutoff_time": int(rng.integers(1440))}
        | {"holidays": holidays}
        for name, holidays in (("usual", None), ("own", "; ".join(map(str, own))))
    ]
    locations = [
        {"location": zone, "timezone": zone, "open_days": week(), "cutoff_time": int(rng.integers(1440))}
        for zone in ZONES
    ]
    tables = {
        "carriers": CARRIERS.complete(pl.DataFrame(carriers)),
        "locations": LOCATIONS.complete(pl.DataFrame(locations)),
    }
    minutes = rng.integers(40, size=200) * 1440 + rng.integers(4 * 60, 1440, 200)  # clocks change before 04:00
    moments = [datetime(2026, 9, 28) + timedelta(minutes=int(minute)) for minute in minutes]
    parcels = [
        (moment, rng.choice(ZONES), rng.choice(carriers), rng.choice(locations), int(rng.integers(4)))
        for moment in moments
    ]
    schedule = Calendars.of(tables, usual).schedule(
        {
            "ordered_at": np.array(moments, "datetime64[us]"),
            DESTINATION_TIMEZONE: np.array([str(each[1]) for each in parcels], object),
            "carrier": np.array([each[2]["carrier"] for each in parcels], object),
            "location": np.array([each[3]["location"] for each in parcels], object),
            "transit_days": np.array([each[4] for each in parcels], float),
        }
    )
    for at, (moment, zone, carrier, location, transit) in enumerate(parcels):
        handover, arrival = by_hand(moment, zone, carrier, location, own if carrier["holidays"] else usual, transit)
        assert schedule.handover_day[at] == (handover - date(1970, 1, 1)).days
        assert schedule.quoted_days[at] == (arrival - moment.date()).days
