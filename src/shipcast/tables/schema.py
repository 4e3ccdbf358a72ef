"""The tables and their columns. docs/data.md describes them for users."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import polars as pl

from shipcast.enums import TableName
from shipcast.tables.packed import Packed

Kind = Literal[
    "text",
    "zip",
    "zip3",
    "zip_range",
    "country",
    "zone",
    "billing",
    "release",
    "effect",
    "number",
    "whole",
    "date",
    "time",
    "flag",
    "weekdays",
    "clock",
    "tiers",
    "sides",
    "holidays",
    "timezone",
]

DTYPES: dict[Kind, pl.DataType] = {
    "text": pl.String(),
    "zip": pl.String(),
    "zip3": pl.String(),
    "zip_range": pl.String(),
    "country": pl.String(),
    "zone": pl.String(),
    "billing": pl.String(),
    "release": pl.String(),
    "effect": pl.String(),
    "number": pl.Float64(),
    "whole": pl.Int64(),
    "date": pl.Date(),
    "time": pl.Datetime("us"),
    "flag": pl.Boolean(),
    "weekdays": pl.String(),
    "clock": pl.Int64(),
    "tiers": pl.String(),
    "sides": pl.String(),
    "holidays": pl.String(),
    "timezone": pl.String(),
}

ROW = "row"
"""The column that every table gains: where the row stands in its file, counted as a spreadsheet does."""
FILE = "file"
"""The column that a table of several files gains, with the name of each row's."""

DESTINATION_TIMEZONE = "destination_timezone"
"""The column that a table with destinations gains: the clock that its row's times are on, where that is known."""
APPROXIMATE = "destination_is_approximate"
"""Another one: whether the destination's coordinates are only those of the postcodes around it."""
MAX_OPEN_CAPACITY, HANDOVER_DAY, QUOTED_ARRIVAL = "max_open_capacity", "handover_day", "quoted_arrival"
"""Columns that the router adds to its options: an upper bound on an open capacity that is not known, and two days,
since 1970, by the network's present calendars.
"""
DELAY_DAYS, POSTPONED_DAYS = "delay_days", "postponed_days"
"""Two more: the delivery days that events add to a parcel's transit, and the calendar days by which events and waiting
together move its quoted arrival.
"""
DATES = ("from_date", "to_date")
"""The first and the last handover day on which a row holds. A blank one sets no bound."""
UNLISTED_METHOD = "unlisted_shipping_method"
"""The shipping method of an order that got the default promise because no rule names that method."""
NO_SERVICE = "-"
NO_PRICE = 1e9
"""A band priced NO_SERVICE keeps its place in the card, at this price, so that no wider band stands in for it."""

HEAVIEST_KG = 1e9
FROM_GRID = "from_grid"
"""The column that `rates` gains: whether the band was published in a grid of weight by zone."""

SCANS = ("shipped_at", "delivered_at")
"""The outcomes of a shipment, which are not known at its order."""

OWN_FEATURE = "feature:"
"""The prefix of each column that a retailer adds under `features`."""


@dataclass(frozen=True)
class ColumnSpec:
    """`required` columns must be in the file, and filled unless `may_be_blank`.

    Unreadable text in a `descriptive` column counts as a blank. Anywhere else a blank means something (in flight, no
    limit, one unit), so such a row is set aside. A whole number with a fraction is unreadable, unless the column is
    `rounded`. `aliases` are other headers that can mean nothing else.
    """

    name: str
    kind: Kind = "text"
    required: bool = False
    may_be_blank: bool = False
    descriptive: bool = False
    low: float = -math.inf
    high: float = math.inf
    rounded: Literal["down", "up"] | None = None
    aliases: tuple[str, ...] = ()
    id_of: str | None = None  # the column whose ids it names, if that is another
    is_id: bool = False  # whether it may be a long number, which spreadsheets mark as text or spoil
    is_money: bool = False
    rewrites: tuple[tuple[str, str], ...] = ()  # patterns in a cell, each with what it stands for

    @property
    def must_be_filled(self) -> bool:
        return self.required and not self.may_be_blank

    @property
    def bounded(self) -> bool:
        return self.low > -math.inf or self.high < math.inf


class RowRule(NamedTuple):
    """A condition on several cells of a row. A row for which `is_broken` is set aside, and its `column` is shown."""

    reason: str
    column: str
    is_broken: pl.Expr


@dataclass(frozen=True)
class Table:
    """`key` names the columns that no two rows may share. Where a table `repeats`, equal rows are no duplicates.

    Rows of two files describe the same thing if they agree in `identity`, which is by default the key.
    A table that `is_optional` may be missing or empty, and nothing is then inferred in its place.
    """

    name: TableName
    columns: tuple[ColumnSpec, ...]
    key: tuple[str, ...] = ()
    repeats: bool = False
    identity: tuple[str, ...] = ()
    rules: tuple[RowRule, ...] = field(default=(), compare=False)
    is_optional: bool = False
    lists_conditions: bool = False  # whether a column that is not read may be one more
    harmless_repeats: pl.Expr | bool = field(default=False, compare=False)  # the rows whose copies are only skipped
    whole_by: str | None = None  # the rows that agree in this column are of no use unless all of them are

    @property
    def is_history(self) -> bool:
        return self.name in ("shipments", "deliveries") and not self.repeats

    @property
    def has_orders(self) -> bool:
        return "ordered_at" in self.dtypes

    @property
    def needs_promise(self) -> bool:
        return any(column.name == "promised_date" and column.required for column in self.columns)

    @property
    def dtypes(self) -> dict[str, pl.DataType]:
        return {column.name: DTYPES[column.kind] for column in self.columns}

    @property
    def derived(self) -> dict[str, pl.DataType]:
        """The columns that cleaning adds."""
        if self.name == "rates":
            return {FROM_GRID: pl.Boolean()}
        placed = {DESTINATION_TIMEZONE: pl.String(), APPROXIMATE: pl.Boolean()} if self.has_orders else {}
        return {**placed, UNLISTED_METHOD: pl.String()} if self.name == "orders" else placed

    def with_features(self, features: Mapping[str, Literal["number", "text"]]) -> "Table":
        """This table with a retailer's own feature columns, if it describes orders."""
        own = tuple(ColumnSpec(OWN_FEATURE + header, kind, descriptive=True) for header, kind in features.items())
        return replace(self, columns=self.columns + own) if self.has_orders else self

    def complete(self, frame: pl.DataFrame) -> pl.DataFrame:
        """`frame` with each of this table's columns in its type, blank where it was absent."""
        return frame.with_columns(
            (pl.col(name) if name in frame.columns else pl.lit(None)).cast(dtype).alias(name)
            for name, dtype in (self.dtypes | self.derived).items()
        )


def own_features(frame: pl.DataFrame | Packed) -> list[str]:
    return [name for name in frame.columns if name.startswith(OWN_FEATURE)]


def _amount(name: str, *, required: bool = False, descriptive: bool = False) -> ColumnSpec:
    return ColumnSpec(name, "number", required=required, descriptive=descriptive, low=0, high=1e9)


def _money(name: str, *, required: bool = False, descriptive: bool = False) -> ColumnSpec:
    return replace(_amount(name, required=required, descriptive=descriptive), is_money=True)


def _id(name: str, *, required: bool = False, descriptive: bool = False) -> ColumnSpec:
    return ColumnSpec(name, required=required, descriptive=descriptive, is_id=True)


_CURRENCY = ColumnSpec("currency", aliases=("currency code", "invoice currency code", "rate currency"))
_NO_STOCK = ((r"(?i)^(not.stocked|out.of.stock|sold.out)$", "0"),)
_TRANSIT_DAYS = replace(
    _amount("transit_days"),
    rewrites=((r"(?i)\s*(business |working )?days?$", ""), (r"^\d+\s*\p{Pd}\s*(\d+)$", "$1")),  # of a range, the longer
)
_RESIDENTIAL = ColumnSpec(
    "residential",
    "flag",
    rewrites=(
        (r"(?i)^(residential|residence|res|r)$", "yes"),
        (r"(?i)^(commercial|business|c|b)$", "no"),
        (r"(?i)^unknown$", ""),
    ),
)
_COUNTRY_HEADERS = tuple(
    f"{prefix} country {suffix}"
    for prefix in ("destination", "dest", "ship to", "ship", "shipping", "delivery", "recipient", "to", "")
    for suffix in ("", "code")
)


def _country(prefix: str, *, descriptive: bool = False) -> ColumnSpec:
    aliases = _COUNTRY_HEADERS if prefix == "destination_" else (f"{prefix}country code",)
    return ColumnSpec(f"{prefix}country", "country", descriptive=descriptive, aliases=aliases)


def _place(prefix: str) -> tuple[ColumnSpec, ...]:
    return (
        ColumnSpec(f"{prefix}zip", "zip"),
        _country(prefix, descriptive=True),
        ColumnSpec(f"{prefix}lat", "number", descriptive=True, low=-90, high=90),
        ColumnSpec(f"{prefix}lon", "number", descriptive=True, low=-180, high=180),
    )


_SIZES = tuple(_amount(name, descriptive=True) for name in ("length_cm", "width_cm", "height_cm"))
_TIMES = (ColumnSpec("ordered_at", "time", required=True), ColumnSpec("promised_date", "date", required=True))
_DATES = tuple(ColumnSpec(name, "date") for name in DATES)
_DATES_IN_ORDER = RowRule("ends_before_it_begins", "to_date", pl.col("to_date") < pl.col("from_date"))
TERM_COLUMNS = (
    _amount("late_penalty"),
    ColumnSpec("max_parcels", "whole", low=1),
    ColumnSpec("partial", "flag"),
    ColumnSpec("min_on_time", "number", low=0, high=1),
    ColumnSpec("services"),
    ColumnSpec("excluded_locations"),
)
"""The columns that hold an order's own terms."""

SHIPMENTS = Table(
    "shipments",
    (
        _id("order_id", required=True),
        ColumnSpec("carrier", required=True),
        *_TIMES,
        ColumnSpec("delivered_at", "time", required=True, may_be_blank=True),
        _id("sku"),
        ColumnSpec("quantity", "whole", descriptive=True, low=1),
        ColumnSpec("location"),
        ColumnSpec("location_type"),
        *_place("origin_"),
        *_place("destination_"),
        _amount("distance_km", descriptive=True),
        _amount("weight_kg", descriptive=True),
        *_SIZES,
        ColumnSpec("sku_type"),
        ColumnSpec("service_level"),
        replace(_TRANSIT_DAYS, descriptive=True),
        ColumnSpec("zone", "zone"),
        _money("ship_cost", descriptive=True),
        ColumnSpec("on_hand", "number", descriptive=True, rewrites=_NO_STOCK),
        ColumnSpec("open_capacity", "number", descriptive=True),
        replace(_RESIDENTIAL, descriptive=True),
        _id("tracking_number", descriptive=True),
        ColumnSpec("shipping_method"),
        ColumnSpec("shipped_at", "time", descriptive=True),
        *(replace(column, descriptive=True) for column in TERM_COLUMNS),
        ColumnSpec("po_box", "flag", descriptive=True),
        _CURRENCY,
    ),
    harmless_repeats=pl.col("tracking_number").is_not_null(),
    identity=("order_id", "ordered_at", "sku", "carrier", "location", "tracking_number"),
)
_OF_A_PARCEL = ("order_id", "tracking_number", "carrier", "service_level", "location", "origin_zip")
_OF_A_LABEL = ("transit_days", "zone", "ship_cost", "currency", "weight_kg", *(column.name for column in _SIZES))
DELIVERIES = Table(
    "deliveries",
    tuple(
        replace(column, required=column.name == "delivered_at")
        for column in SHIPMENTS.columns
        if column.name in (*_OF_A_PARCEL, *_OF_A_LABEL, *SCANS)
    ),
    identity=("order_id", "carrier", "tracking_number"),
    harmless_repeats=True,
)
ORDERS = Table(
    "orders",
    (
        _id("order_id", required=True),
        _id("sku", required=True),
        ColumnSpec("quantity", "whole", required=True, low=1),
        *_TIMES,
        *_place("destination_"),
        _RESIDENTIAL,
        ColumnSpec("po_box", "flag"),
        ColumnSpec("shipping_method"),
        *TERM_COLUMNS,
    ),
    repeats=True,
    identity=("order_id", "sku"),
)
ORDERS_TO_PROMISE = replace(
    ORDERS,
    columns=tuple(
        replace(column, required=False, descriptive=True) if column.name == "promised_date" else column
        for column in ORDERS.columns
    ),
)
LOCATIONS = Table(
    "locations",
    (
        ColumnSpec("location", required=True),
        *_place(""),
        ColumnSpec("location_type"),
        _money("fixed_cost"),
        ColumnSpec("capacity", "whole", low=0),
        ColumnSpec("active", "flag"),
        ColumnSpec("cutoff_time", "clock"),
        ColumnSpec("timezone", "timezone"),
        ColumnSpec("open_days", "weekdays"),
        ColumnSpec("holidays", "holidays"),
        ColumnSpec("handling_days", "whole", low=0, high=365),
        _CURRENCY,
    ),
    key=("location",),
)
INVENTORY = Table(
    "inventory",
    (
        _id("sku", required=True),
        ColumnSpec("location", required=True),
        ColumnSpec("on_hand", "whole", required=True, rounded="down", rewrites=_NO_STOCK),  # negative when oversold
        ColumnSpec("safety_stock", "whole", low=0, rounded="up", rewrites=_NO_STOCK),
        ColumnSpec("date", "date"),
        ColumnSpec("lot"),
        ColumnSpec("available_on", "date"),
    ),
    key=("sku", "location", "date", "lot", "available_on"),
    identity=("sku", "location", "date", "available_on"),
)
PRODUCTS = Table(
    "products",
    (
        _id("sku", required=True),
        _amount("weight_kg", required=True),
        *_SIZES,
        ColumnSpec("sku_type"),
        ColumnSpec("ships", "flag"),
        ColumnSpec("ships_separately", "flag"),
    ),
    key=("sku",),
)
KITS = Table(
    "kits",
    (
        _id("sku", required=True),
        ColumnSpec("component", required=True, id_of="sku", is_id=True),
        ColumnSpec("quantity", "whole", required=True, low=1, high=1e6),
    ),
    key=("sku", "component"),
    identity=("sku",),
    whole_by="sku",
    is_optional=True,
)
CARRIERS = Table(
    "carriers",
    (
        ColumnSpec("carrier", required=True),
        ColumnSpec("service_level"),
        ColumnSpec("consolidation_discount", "number", low=0, high=1),
        _amount("max_weight_kg"),
        _amount("max_length_cm"),
        _amount("max_distance_km"),
        ColumnSpec("daily_limit", "whole", low=0),
        ColumnSpec("daily_minimum", "whole", low=0),
        _money("shortfall_cost"),
        ColumnSpec("discount_tiers", "tiers"),
        _money("parcel_fee"),
        ColumnSpec("delivery_days", "weekdays"),
        ColumnSpec("pickup_days", "weekdays"),
        ColumnSpec("holidays", "holidays"),
        ColumnSpec("cutoff_time", "clock"),
        ColumnSpec("billing", "billing"),
        _amount("dim_divisor"),
        _amount("dim_from_cm3"),
        ColumnSpec("rate_discount", "number", low=0, high=1),
        _money("min_charge"),
        ColumnSpec("fuel_surcharge", "number", low=0, high=1),
        ColumnSpec("excluded_sku_types"),
        ColumnSpec("release", "release"),
        _amount("round_sides_cm"),
        _amount("max_length_plus_girth_cm"),
        ColumnSpec("box_cm", "sides"),
        ColumnSpec("po_boxes", "flag"),
        _CURRENCY,
        *_DATES,
    ),
    key=("carrier", "service_level", *DATES),
    rules=(_DATES_IN_ORDER,),
)
RATES = Table(
    "rates",
    (
        ColumnSpec("carrier", required=True),
        _amount("max_weight_kg", required=True),
        _money("price", required=True),
        replace(_TRANSIT_DAYS, required=True),
        _amount("max_distance_km"),
        ColumnSpec("zone", "zone"),
        ColumnSpec("location"),
        ColumnSpec("service_level"),
        _amount("min_weight_kg"),
        _amount("step_kg"),
        _money("step_price"),
        *_DATES,
        _CURRENCY,
    ),
    key=("carrier", "service_level", "location", "zone", "max_distance_km", "max_weight_kg", *DATES),
    rules=(_DATES_IN_ORDER,),
)
ZONES = Table(
    "zones",
    (
        ColumnSpec("carrier", required=True),
        ColumnSpec("origin_zip3", "zip3", required=True),
        ColumnSpec("destination_zip3", "zip3", required=True),
        ColumnSpec("zone", "zone", required=True),
        ColumnSpec("service_level"),
        _country("origin_"),
        _country("destination_"),
        *_DATES,
    ),
    key=(
        *("carrier", "service_level", "origin_country", "origin_zip3", "destination_country", "destination_zip3"),
        *DATES,
    ),
    rules=(_DATES_IN_ORDER,),
)
SURCHARGES = Table(
    "surcharges",
    (
        ColumnSpec("carrier", required=True),
        _money("amount", required=True),
        ColumnSpec("name"),
        ColumnSpec("service_level"),
        *map(_amount, ("over_weight_kg", "over_length_cm", "over_volume_cm3")),
        _RESIDENTIAL,
        ColumnSpec("zone", "zone"),
        ColumnSpec("destination_zip", "zip_range"),
        *_DATES,
        _country("destination_"),
        ColumnSpec("group"),
        *map(_amount, ("min_billable_kg", "over_width_cm", "over_length_plus_girth_cm")),
        _CURRENCY,
    ),
    rules=(_DATES_IN_ORDER,),
    is_optional=True,
    lists_conditions=True,
)
SURCHARGES = replace(
    SURCHARGES, identity=tuple(name for name in SURCHARGES.dtypes if name not in ("amount", "currency"))
)

_EFFECT, _VALUE = pl.col("effect"), pl.col("value")
EVENTS = Table(
    "events",
    (
        *(replace(column, required=True) for column in _DATES),
        ColumnSpec("effect", "effect", required=True),
        ColumnSpec("value", "whole", low=0, high=1e9),
        ColumnSpec("name"),
        ColumnSpec("carrier"),
        ColumnSpec("service_level"),
        ColumnSpec("location"),
        ColumnSpec("destination_zip", "zip_range"),
        _country("destination_"),
    ),
    rules=(
        _DATES_IN_ORDER,
        RowRule("missing_value", "value", (_EFFECT != "closed") & _VALUE.is_null()),
        RowRule("out_of_range_value", "value", (_EFFECT == "delay_days") & (_VALUE > 365)),
        RowRule(
            "no_such_limit",
            "effect",
            (_EFFECT == "capacity")
            & (
                pl.col("destination_zip").is_not_null()
                | (pl.col("location").is_not_null() & pl.coalesce("carrier", "service_level").is_not_null())
            ),
        ),
    ),
    is_optional=True,
    lists_conditions=True,
)
EVENTS = replace(EVENTS, identity=tuple(name for name in EVENTS.dtypes if name != "value"))

TO_FORECAST = Table(
    "shipments",
    tuple(
        replace(column, required=column.required and column.name != "order_id")
        for column in SHIPMENTS.columns
        if column.name not in (*SCANS, "currency", *(term.name for term in TERM_COLUMNS))
    ),
    repeats=True,
)

NETWORK_TABLES = (LOCATIONS, INVENTORY, PRODUCTS, CARRIERS, RATES, ZONES, SURCHARGES, EVENTS, KITS)
TABLES = {table.name: table for table in (SHIPMENTS, DELIVERIES, ORDERS, *NETWORK_TABLES)}

REFERENCES: dict[TableName, dict[str, TableName]] = {
    "shipments": {"carrier": "carriers", "location": "locations", "sku": "products"},
    "inventory": {"location": "locations", "sku": "products"},
    "rates": {"carrier": "carriers", "location": "locations"},
    "zones": {"carrier": "carriers"},
    "surcharges": {"carrier": "carriers"},
}
"""Each table's columns that name rows of another."""
