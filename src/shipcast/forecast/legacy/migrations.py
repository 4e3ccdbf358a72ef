"""Brings the parts of an oracle that was stored in an earlier format up to date, as it is read."""

from typing import Any

import numpy as np

from shipcast.calendars.timetable import EVERY_DAY, NO_CUTOFF, Calendars, CarrierCalendar, LocationCalendar
from shipcast.forecast.inputs import OPTIONAL, InputFilter
from shipcast.forecast.legacy.encoder import PromiseEncoder


def from_format_1(kind: type, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields of a stored `kind` in format 2. The oracle forecasts as it did."""
    if kind is Calendars:
        return _calendars(**fields)
    return _encoder(fields) if kind is PromiseEncoder else fields


def _calendars(
    weekmasks: list[str],
    carrier_week: dict[str, int],
    carrier_cutoff: dict[str, int],
    location_cutoff: dict[str, int],
    holidays: Any,
) -> dict[str, Any]:
    """Format 1 had every carrier collect on every day, and compared cut-offs with the destination's clock."""
    carriers = {
        name: CarrierCalendar(EVERY_DAY, weekmasks[carrier_week.get(name, 0)], carrier_cutoff.get(name, NO_CUTOFF))
        for name in sorted({*carrier_week, *carrier_cutoff})
    }
    locations = {name: LocationCalendar(cutoff=cutoff) for name, cutoff in location_cutoff.items()}
    return {"carriers": carriers, "locations": locations, "holidays": holidays, "collects_on_holidays": True}


def _encoder(fields: dict[str, Any]) -> dict[str, Any]:
    """Format 1 did not record which columns the history lacked. They show as having no label, or a median of zero."""

    def was_absent(name: str) -> bool:
        if name in fields["labels"]:
            return not fields["labels"][name]
        # A quote of zero transit days is real, but leaves some slack or some quoted days.
        evidence = ("transit_days", "quoted_days", "slack_days") if name == "transit_days" else (name,)
        columns = [fields["names"].index(each) for each in evidence if each in fields["names"]]
        return bool(columns) and not fields["expected"][columns].any() and not fields["medians"][:, columns].any()

    blanked = {name: np.ones(len(fields["medians"]), bool) for name in OPTIONAL if was_absent(name)}
    return fields | {"inputs": InputFilter(blanked, great_circle=False), "usual_load": None}
