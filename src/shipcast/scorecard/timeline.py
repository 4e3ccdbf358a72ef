"""The days on which each parcel of a history should have left and arrived, and those on which it did."""

from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Ints
from shipcast.calendars.business_days import BusinessDays
from shipcast.calendars.timetable import EVERY_DAY, MAX_TRANSIT_DAYS, MINUTES_A_DAY, NEVER, NO_CUTOFF, Calendars
from shipcast.forecast.habits import find_habits
from shipcast.forecast.outcomes import NOT_YET, Scans
from shipcast.network.indexing import positions
from shipcast.network.journeys import QuotedHistory
from shipcast.scorecard.announced import Announced
from shipcast.tables.packed import Packed
from shipcast.tables.services import SERVICE


class Timeline(NamedTuple):
    """`days` has a row for each parcel. A date is null where it is not known.

    | Column | Is |
    |---|---|
    | `shipped`, `delivered` | The real handover, on the location's clock, and the real delivery |
    | `planned_handover` | By cut-offs, calendars, handling days, the release and closures |
    | `planned_arrival` | The quoted arrival from the planned handover, with announced delays |
    | `quoted_arrival` | The same from the real handover |
    | `usual_handover`, `usual_arrival`, `usual_quote` | Those three as they would be without any event |
    | `order_minute` | The minute of the order's day, on the location's clock |
    | `is_clock_behind` | Whether the location's day ends after the destination's |
    | `is_held`, `has_quote` | Whether it is released to its promise, and whether its transit days are known |
    | `has_cutoff` | Whether the tables give it a cut-off or handling days |
    | `has_other_capacity` | Whether an event set the capacity on the day of its planned handover |

    `unlisted_weeks` has the services without `delivery_days` in the tables, and whether their scans show days off.
    """

    days: pl.DataFrame
    unlisted_weeks: dict[str, bool]


def find_timeline(parcels: pl.DataFrame | Packed, history: QuotedHistory) -> Timeline:
    """`history` is that of `parcels`."""
    columns = history.columns
    is_shipped = parcels["shipped_at"].is_not_null().to_numpy()
    noon = parcels["ordered_at"].dt.truncate("1d") + timedelta(hours=12)  # It shows how the two clocks differ.
    times = parcels["shipped_at"].fill_null(noon).to_numpy()
    local_minutes = history.calendars.local_minutes({**columns, "ordered_at": times})
    shipped = local_minutes // MINUTES_A_DAY
    delivered = _day_numbers(parcels["delivered_at"])
    calendars = _with_usual_weeks(history, parcels, Scans(np.where(is_shipped, shipped, NOT_YET), delivered))

    timetable = calendars.timetable
    carrier, location = (calendars.rows_of(kind, columns[kind]) for kind in ("carrier", "location"))
    deliveries = BusinessDays.of_deliveries(timetable, carrier)
    pickups = BusinessDays.of_pickups(timetable, carrier, location)
    has_quote = ~np.isnan(columns["transit_days"])
    transit = np.ceil(np.nan_to_num(columns["transit_days"]).clip(0, MAX_TRANSIT_DAYS)).astype(np.int64)

    minute, earliest, _ = calendars.schedule(columns)
    has_plan = earliest != NEVER
    earliest = np.where(has_plan, earliest, shipped)
    held = [name for name in parcels[SERVICE].unique() if history.releases.of(name) == "to_promise"]
    is_held = parcels[SERVICE].is_in(held).to_numpy()
    usual = earliest
    if held:
        latest = _latest_handover(_day_numbers(parcels["promised_date"]), transit, pickups, deliveries)
        usual = np.where(is_held & has_quote, np.maximum(earliest, latest), earliest)

    announced = Announced.of(history.events, parcels)
    planned = announced.past_closures(usual, pickups)
    usual_arrival, usual_quote = deliveries.arrival(usual, transit), deliveries.arrival(shipped, transit)
    undelayed = usual_arrival if np.array_equal(planned, usual) else deliveries.arrival(planned, transit)
    cutoff = np.minimum(timetable.carrier_cutoff[carrier], timetable.location_cutoff[location])
    has_plan &= has_quote | ~is_held
    days = {
        "shipped": _dates(shipped, is_shipped),
        "delivered": parcels["delivered_at"].dt.date(),
        "planned_handover": _dates(planned, has_plan),
        "planned_arrival": _dates(announced.delayed(planned, undelayed, deliveries), has_plan & has_quote),
        "quoted_arrival": _dates(announced.delayed(shipped, usual_quote, deliveries), is_shipped & has_quote),
        "usual_handover": _dates(usual, has_plan),
        "usual_arrival": _dates(usual_arrival, has_plan & has_quote),
        "usual_quote": _dates(usual_quote, is_shipped & has_quote),
        "order_minute": minute,
        "is_clock_behind": local_minutes < times.astype("datetime64[m]").astype(np.int64),
        "is_held": is_held,
        "has_quote": has_quote,
        "has_cutoff": (cutoff < NO_CUTOFF) | (timetable.handling_days[location] > 0),
        "has_other_capacity": announced.changes_capacity(planned),
    }
    return Timeline(pl.DataFrame(days), _unlisted_weeks(history, calendars, parcels))


def _latest_handover(promised: Ints, transit: Ints, pickups: BusinessDays, deliveries: BusinessDays) -> Ints:
    """The last pickup from which each parcel is quoted to keep its promise."""
    first_day_under_way = deliveries.move(promised, -np.maximum(transit - 1, 0), "backward")
    return pickups.move(first_day_under_way - (transit > 0), 0, "backward")


def _with_usual_weeks(history: QuotedHistory, parcels: pl.DataFrame | Packed, scans: Scans) -> Calendars:
    """The calendars with the weekends off that a service's scans show, as the forecasts take them."""
    calendars, services = history.calendars, parcels[SERVICE].unique().sort()
    if (scans.delivered == NOT_YET).all():
        return calendars
    service = positions(parcels[SERVICE], services)
    habits = find_habits(scans, services.to_list(), service, np.zeros_like(service), 1, history.tables)
    changed = {}
    for at, name in enumerate(services):
        given = calendars.carrier(name)
        weeks = {
            field: f"{getattr(habits, field)[at]:07b}"[::-1]
            for field in ("pickup_days", "delivery_days")
            if getattr(given, field) == EVERY_DAY
        }
        if (usual := given._replace(**weeks)) != given:  # type: ignore[arg-type]
            changed[name] = usual
    return replace(calendars, carriers=calendars.carriers | changed)


def _unlisted_weeks(history: QuotedHistory, calendars: Calendars, parcels: pl.DataFrame | Packed) -> dict[str, bool]:
    carriers = history.tables.get("carriers")
    listed = set() if carriers is None else set(carriers.drop_nulls("delivery_days")["carrier"])
    unlisted = sorted(set(parcels[SERVICE].unique()) - listed)
    return {name: calendars.carrier(name) != history.calendars.carrier(name) for name in unlisted}


def _day_numbers(times: pl.Series) -> Ints:
    return times.cast(pl.Date).cast(pl.Int64).fill_null(NOT_YET).to_numpy()


def _dates(days: Ints, is_known: Bools) -> pl.Series:
    return pl.select(pl.when(pl.Series(is_known)).then(pl.Series(days).cast(pl.Date))).to_series()
