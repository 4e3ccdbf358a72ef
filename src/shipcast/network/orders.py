"""Orders as the router takes them. Rows of a file and requests from a program are both resolved by `resolve_order`."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from itertools import groupby
from operator import itemgetter
from typing import Any

import polars as pl

from shipcast.countries import US
from shipcast.domain.notes import Note
from shipcast.domain.records import changed
from shipcast.domain.terms import NO_TERMS, OrderTerms
from shipcast.geography.places import Place, clock, fixed_offset_name
from shipcast.geography.postcodes import postcode_number
from shipcast.geography.zip_codes import po_box_zip_codes
from shipcast.ingest.promise_rule import unlisted_method_note
from shipcast.ingest.row_rules import MAX_DAYS_TO_DELIVERY
from shipcast.short_texts import split_names
from shipcast.tables.faults import FAULT, describe_fault, is_skipped
from shipcast.tables.report import row_name
from shipcast.tables.schema import APPROXIMATE, DESTINATION_TIMEZONE, OWN_FEATURE, UNLISTED_METHOD, own_features

Features = Mapping[str, float | str | None]
_DESTINATION = ("destination_zip", "destination_lat", "destination_lon", "destination_country")
_ALWAYS_READ = ("order_id", "sku", "quantity", "ordered_at", "promised_date", "location")
_STRICTEST: dict[str, Callable[[list[Any]], Any]] = {
    "late_penalty": max,
    "max_parcels": min,
    "partial": all,
    "min_on_time": max,
    "services": lambda cells: split_names(cells[0]),
    "excluded_locations": lambda cells: split_names(";".join(cells)),
}
"""For each term, what holds for an order whose lines give these values."""


@dataclass(frozen=True)
class ResolvedOrder:
    """An order with its destination on the map and its times on the destination's clock."""

    order_id: str
    lines: Mapping[str, int]  # units by SKU
    ordered_at: datetime
    promised_date: date
    destination_zip: str | None = None
    destination_lat: float = math.nan
    destination_lon: float = math.nan
    timezone: str | None = None  # the destination's clock
    recorded_km: Mapping[str, float] = field(default_factory=dict)  # by location, for those without coordinates
    features: Features = field(default_factory=dict)  # the retailer's own, by header
    notes: tuple[Note, ...] = ()
    residential: bool | None = None
    destination_country: str | None = None
    terms: OrderTerms = NO_TERMS
    shipping_method: str | None = None
    po_box: bool | None = None

    def without(self, *terms: str) -> "ResolvedOrder":
        """The order with some of its terms left to the settings."""
        if self.terms is NO_TERMS:
            return self
        return changed(self, terms=self.terms._replace(**{name: getattr(NO_TERMS, name) for name in terms}))

    @property
    def placed_at(self) -> datetime:
        """`ordered_at` with its UTC offset, if its clock is known."""
        return self.ordered_at if self.timezone is None else self.ordered_at.replace(tzinfo=clock(self.timezone))

    @property
    def postcode_number(self) -> int:
        return postcode_number(self.destination_zip, self.destination_country)

    @property
    def is_po_box(self) -> bool:
        """Whether it goes to a PO box. If the order does not say, its ZIP code does."""
        if self.po_box is not None:
            return self.po_box
        return self.destination_country in (US, None) and self.destination_zip in po_box_zip_codes()

    @property
    def has_destination(self) -> bool:
        return bool(self.recorded_km) or not math.isnan(self.destination_lat + self.destination_lon)


@dataclass(frozen=True)
class Rejected:
    """An order with a line that cannot be used. None of it is routed."""

    order_id: str | None
    reason: str


def on_destination_clock(moment: datetime, timezone: str | None) -> tuple[datetime, str | None]:
    """A time without its UTC offset, and the clock that it is on.

    That is the destination's `timezone`. It is a fixed offset instead where that is unknown, or would lose the instant:
    in the hour that repeats when clocks go back, and at midnight, which would pass for a date without a time.
    """
    if moment.utcoffset() is None:
        return moment, timezone
    if timezone is not None:
        moment = moment.astimezone(clock(timezone))
    if timezone is None or moment.fold or moment.time() == time():
        timezone = fixed_offset_name((moment.utcoffset() or timedelta()) // timedelta(minutes=1))
    return moment.replace(tzinfo=None, fold=0), timezone


def time_between(start: datetime, start_zone: str | None, end: datetime, end_zone: str | None) -> timedelta:
    """From one time to another, each on its own clock. If a clock is unknown, both are taken to be on the same."""
    if start_zone is None or end_zone is None or start_zone == end_zone:
        return end - start
    return end.replace(tzinfo=clock(end_zone)) - start.replace(tzinfo=clock(start_zone))


def resolve_order(
    order_id: str,
    lines: Iterable[tuple[str, int]],
    ordered_at: datetime,
    promised_date: date,
    destination: Place,
    features: Features,
    residential: bool | None = None,
) -> ResolvedOrder:
    """Adds up the (SKU, units) `lines` and moves `ordered_at` to the destination's clock. Raises ValueError."""
    notes = []
    if destination.lost_zeros:
        notes.append(
            Note("lost_zeros", f"destination_zip had lost its leading zeros, and is read as {destination.zip}")
        )
    if destination.is_approximate:
        notes.append(
            Note(
                "approximate_place",
                f"the postcode {destination.zip} is not listed, so it is placed among those around it",
            )
        )
    ordered_at, timezone = on_destination_clock(ordered_at, destination.timezone)
    if timezone is not None and destination.timezone is None:
        notes.append(Note("no_time_zone", "no time zone for the destination, so ordered_at is read as written"))
    if not 0 <= (promised_date - ordered_at.date()).days <= MAX_DAYS_TO_DELIVERY:
        raise ValueError(f"promised_date must lie within three years from the order's date, {ordered_at.date()}")
    units: dict[str, int] = {}
    for sku, quantity in lines:
        units[sku] = units.get(sku, 0) + quantity
    lat, lon = (math.nan if degrees is None else degrees for degrees in (destination.lat, destination.lon))
    return ResolvedOrder(
        order_id,
        units,
        ordered_at,
        promised_date,
        destination.zip,
        lat,
        lon,
        timezone,
        {},
        features,
        tuple(notes),
        residential,
        destination.country,
    )


def to_orders(lines: pl.DataFrame) -> Iterator[ResolvedOrder | Rejected]:
    """The orders in a cleaned table, in the order of their first lines. Skipped lines are left out."""
    lines = (lines.filter(~is_skipped()) if FAULT in lines.columns else lines).with_row_index("at")
    first = pl.when(pl.col("order_id").is_null()).then("at").otherwise(pl.col("at").min().over("order_id"))
    is_followed = pl.col("order_id").shift(-1, fill_value="").is_null()
    lines = lines.with_columns(first=first, is_followed=is_followed).sort("first", "at")
    features = {name.removeprefix(OWN_FEATURE): name for name in own_features(lines)}
    # Most files leave most columns blank, and a row is quicker to read without those.
    lines = lines.drop(column.name for column in lines if column.name not in _ALWAYS_READ and not column.count())
    terms = [name for name in _STRICTEST if name in lines.columns]
    for _, group in groupby(lines.iter_rows(named=True), key=itemgetter("first")):
        yield _to_order(list(group), features, terms)


def _to_order(lines: list[dict[str, Any]], features: Mapping[str, str], terms: list[str]) -> ResolvedOrder | Rejected:
    """`features` has the column of each of the retailer's own, and `terms` are the columns of terms that are in use."""
    order_id = lines[0]["order_id"]
    for line in lines:
        if fault := line.get(FAULT):
            return Rejected(order_id, describe_fault(row_name(line), fault))

    def distinct(name: str) -> list[Any]:
        if len(lines) == 1:
            return [lines[0].get(name)]
        values = {line.get(name): None for line in lines}
        return [value for value in values if value is not None] if len(values) > 1 else list(values)

    zips, lats, lons, countries = map(distinct, _DESTINATION)
    if max(len(zips), len(lats), len(lons), len(countries)) > 1:
        return Rejected(
            order_id, f"{row_name(lines[0])}: its lines go to different places. Give each its own order_id."
        )
    earliest = min(lines, key=itemgetter("ordered_at"))
    located = next((line for line in lines if line.get("destination_lat") is not None), earliest)
    promises, timezone = distinct("promised_date"), located.get(DESTINATION_TIMEZONE)
    order = resolve_order(
        order_id,
        map(itemgetter("sku", "quantity"), lines),
        earliest["ordered_at"],
        min(promises),
        Place(zips[0], lats[0], lons[0], timezone, False, countries[0], bool(located.get(APPROXIMATE))),
        {header: lines[0].get(name) for header, name in features.items()},
        max(distinct("residential")),
    )
    if method := distinct("shipping_method")[0]:
        order = changed(order, shipping_method=method)
    if (po_box := max(distinct("po_box"))) is not None:
        order = changed(order, po_box=po_box)
    if given := {name: values for name in terms if (values := distinct(name)) != [None]}:
        if len(given.get("services", ())) > 1:
            return Rejected(order_id, f"{row_name(lines[0])}: its lines allow different services. Give them the same.")
        order = _with_terms(order, given)
    if len(promises) > 1:
        order = replace(
            order,
            notes=(
                *order.notes,
                Note("lines_differ", "its lines have different promised dates, and the earliest holds for all"),
            ),
        )
    if unlisted := distinct(UNLISTED_METHOD)[0]:
        order = replace(order, notes=(*order.notes, unlisted_method_note(unlisted)))
    if True in distinct("is_followed"):
        note = Note(
            "line_may_be_missing", "the next row has no order_id. If it belongs to this order, the plan lacks it"
        )
        order = replace(order, notes=(*order.notes, note))
    recorded = {line["location"]: line["distance_km"] for line in lines if line.get("distance_km") is not None}
    return replace(order, recorded_km=recorded) if recorded else order


def _with_terms(order: ResolvedOrder, given: Mapping[str, list[Any]]) -> ResolvedOrder:
    """`given` has the distinct values of each term on the order's lines."""
    terms = OrderTerms(**{name: _STRICTEST[name](values) for name, values in given.items()})
    mixed = [name for name, values in given.items() if len(values) > 1]
    notes = (
        [Note("lines_differ", f"its lines differ in {', '.join(mixed)}, and the strictest holds for all")]
        if mixed
        else []
    )
    return changed(order, terms=terms, notes=(*order.notes, *notes))
