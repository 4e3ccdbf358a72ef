"""Why a row is not kept. A row is either skipped, because it does not count, or set aside, because it is faulty."""

from collections.abc import Mapping
from fnmatch import fnmatchcase

import polars as pl

from shipcast.tables.packed import Frame

FAULT = "fault"
"""The column that is null for a usable row, and otherwise holds the `reason`, the `column` and the `value`."""
FAULT_TYPE = pl.Struct(dict.fromkeys(("reason", "column", "value"), pl.String))

UNRECORDED = "order_time_not_recorded"
"""The reason for a row that has words, such as `Date Not Captured`, in place of its order time."""
SKIPPED_BY_FILTER, NOT_KEPT_BY_FILTER = "skipped_by_filter", "not_kept_by_filter"
UNCLEAR_ZONE = "unclear_time_zone"
"""The reason for a time whose zone is an abbreviation that is unknown, or that has several meanings."""
NEVER_SHIPS = "never_ships"
"""The reason for a line of the history whose product has `ships: false`."""
ENDINGS = ("returned", "lost")
"""The reasons for a line of the history whose parcel will not reach its customer."""

SKIPS = {
    SKIPPED_BY_FILTER: "To count such rows, change `skip` under `filters`",
    NOT_KEPT_BY_FILTER: "To count such rows, change `keep` under `filters`",
    NEVER_SHIPS: "To count such rows, change `ships` in products",
    "tracking_event": "Its parcel is counted once, by another row",
    "repeated": "An earlier row is exactly the same",
    **dict.fromkeys(ENDINGS, "Such a parcel counts neither as delivered nor as in flight"),
    "totals": "It is the sum of the rows above it",
    "superseded": "A newer file has this row",
    "no_such_shipment": "Check that the shipments cover these orders, and write their numbers the same way",
    "no_tracking": "Check that the deliveries list the parcels in flight too, and write orders' numbers the same way",
    **dict.fromkeys(
        ("cancelled", "fulfilled", "unfulfilled", "on_hold", "does_not_ship", "not_an_item"),
        "To count such rows, set `layouts: false` and map the columns",
    ),
}
"""The reasons for which a row does not count, each with what to know. Skipped rows never fail validation."""

_DOUBTFUL_SKIPS = ("no_such_shipment", "no_tracking")
"""These may be the sign of a join that fails."""

_REMEDIES = {
    "duplicate": "Remove one of the equal rows",
    "conflicting_key": "Keep one row for each; in inventory, lots and bins add up if a column `lot` tells them apart",
    "incomplete": "Mend the other row that belongs with it",
    "too_many_cells": "Put quotes around any cell that holds the separator",
    "partly_fulfilled": "The export does not say how many units are left: put that in, and mark the line as pending",
    "partly_refunded": "The export may still count the refunded units: put in those left, and mark the order as paid",
    UNRECORDED: "Give the time of the order",
    UNCLEAR_ZONE: "Write the zone as a UTC offset, such as +08:00, or give the seller's `country` in the settings",
    "missing_promised_date": "Fill it in, or give a rule with the setting `promise`",
    "ends_before_it_begins": "Correct the dates, or check the setting `date_order`",
    "no_such_limit": "Give `capacity` a location or a carrier, and no destination. To stop some parcels, use `closed`",
    "unreadable_effect": "Write closed, delay_days or capacity",
    "missing_*": "Fill it in",
    "unreadable_*zip*": "Write a prefix or a range, such as 004-005; outside the US, give its country too",
    "unreadable_order_id": "Export ids as text, as a spreadsheet rounds long numbers",
    "unreadable_*": "Correct the cell",
    "out_of_range_*": "Correct the number, or skip such rows with `filters`",
    "*_order": "Correct the date, or check the setting `date_order`",
} | SKIPS


def fault(reason: str, column: str, value: pl.Expr) -> pl.Expr:
    return pl.struct(reason=pl.lit(reason), column=pl.lit(column), value=value.cast(pl.String))


def with_fault(frame: Frame, where: pl.Expr | pl.Series, reason: str, column: str) -> Frame:
    """Gives the rows `where` this reason, unless they have one already."""
    if not (is_hit := frame.select(where).to_series()).any():
        return frame
    return frame.with_columns(pl.coalesce(FAULT, pl.when(is_hit).then(fault(reason, column, pl.col(column)))))


def is_usable() -> pl.Expr:
    return pl.col(FAULT).is_null()


def has_reason(reason: str) -> pl.Expr:
    return pl.col(FAULT).struct.field("reason").eq_missing(reason)


def is_skipped() -> pl.Expr:
    return pl.col(FAULT).struct.field("reason").is_in(list(SKIPS)).fill_null(False)


def is_routine(reason: str) -> bool:
    """Whether healthy exports have rows with this reason."""
    return reason in SKIPS and reason not in _DOUBTFUL_SKIPS


def remedy(reason: str) -> str:
    return next(text for pattern, text in _REMEDIES.items() if fnmatchcase(reason, pattern))


def describe_fault(place: str, fault: Mapping[str, str | None]) -> str:
    """`place` names the row."""
    value = "" if fault["value"] is None else f" ({fault['value'][:60]!r})"
    return f"{place}: {fault['reason']}{value}. {remedy(str(fault['reason']))}."
