"""Joins the `deliveries` table, which is a carrier's or a tracker's export, to the lines of `shipments`."""

from dataclasses import replace

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.ingest.reader.parse import Parsed, time_columns, unreadable
from shipcast.ingest.reader.scans import EVENT
from shipcast.ingest.tracking_feeds import SCAN_COLUMNS, instant, with_first_handover
from shipcast.ingest.tracking_numbers import TRACKING
from shipcast.tables.faults import ENDINGS, FAULT, SKIPPED_BY_FILTER, is_usable, with_fault
from shipcast.tables.ids import folded
from shipcast.tables.labels import SIDES
from shipcast.tables.packed import Packed
from shipcast.tables.schema import FILE, ROW, SCANS

AMOUNTS = frozenset({"ship_cost", "weight_kg", *SIDES})
"""In `deliveries`, these are a label's."""
_KEYS = (("tracking",), ("order", "by"), ("order",))


def gives_labels(shipments: Parsed, deliveries: Parsed) -> bool:
    """Whether the history's costs and weights all come from `deliveries`."""
    return bool(AMOUNTS & deliveries.columns) and not AMOUNTS & shipments.columns


def join_deliveries(shipments: Parsed, deliveries: Parsed, by_label: bool) -> tuple[Parsed, Parsed]:
    """Gives each line its parcel's handover and delivery, and fills its blanks from that parcel. Returns both tables.

    The amounts are taken only if the history is `by_label`.
    """
    if not {"order_id", "tracking_number"} & shipments.columns & deliveries.columns:
        raise ShipcastError(
            f"{deliveries.report.source} and {shipments.report.source} share neither order_id nor tracking_number, so "
            "they cannot be joined. Map one of those columns in both, under `columns`."
        )
    lines = _keyed(shipments.frame.select("order_id", "carrier", TRACKING), "line")
    parcels = _keyed(deliveries.frame.unpack(), "parcel")
    parcels = with_first_handover(parcels, ["tracking"], is_usable() & pl.col("tracking").is_not_null())
    pairs = _pair(lines, parcels.filter(is_usable()))
    relabelled = _pair_by_order(lines, parcels.filter(is_usable()), pairs)
    pairs = pl.concat([pairs, relabelled])
    is_voided = pl.col(FAULT).struct.field("reason") == SKIPPED_BY_FILTER
    voided = _pair(lines.join(pairs, "line", "anti"), parcels.filter(is_voided))

    taken = deliveries.columns - {"order_id", *SCANS} - (set() if by_label else AMOUNTS)
    filled = shipments.frame.only(ROW, FILE, FAULT, EVENT, "order_id", "tracking_number", *SCAN_COLUMNS, *taken)
    frame = _fill(filled.unpack().with_row_index("line"), parcels, pairs, sorted(taken))
    frame = with_fault(frame, pl.col("line").is_in(voided["line"].implode()), SKIPPED_BY_FILTER, "order_id")
    report, is_alone = shipments.report, pl.col("parcels").is_null() & pl.col("delivered_at").is_null()
    report.warn(
        "the order has several parcels, and its lines do not say which they went in. They take the last to arrive",
        frame.filter(pl.col("parcels") > 1),
        "order_id",
    )
    report.warn(
        "its tracking number is not in the deliveries, so it takes its order's parcel there, which has another",
        frame.join(relabelled, "line", "semi", maintain_order="left"),
        "tracking_number",
    )
    if "carrier" not in shipments.columns:
        frame = with_fault(frame, is_alone, "no_tracking", "order_id")
    report.warn("not in the deliveries, so taken as in flight", frame.filter(is_alone), "order_id")
    if not by_label and (unused := sorted(AMOUNTS & deliveries.columns)):
        deliveries.report.warnings.append(f"{', '.join(unused)} is not used, as shipments has its own, for each unit")

    key = "order_id" if "order_id" in deliveries.columns else "tracking_number"
    is_spare = ~pl.col("parcel").is_in(pairs["members"].explode().implode())
    spare = with_fault(parcels, is_spare, "no_such_shipment", key).select(deliveries.frame.columns)
    joined = shipments.frame.updated(Packed.of(frame.drop("line", "parcels"), shipments.frame.compresses))
    return replace(shipments, frame=joined), replace(deliveries, frame=Packed.of(spare, deliveries.frame.compresses))


def _keyed(frame: pl.DataFrame, index: str) -> pl.DataFrame:
    order, by = (folded(pl.col(name)).str.strip_suffix(".0") for name in ("order_id", "carrier"))
    tracking = pl.when(~pl.col(TRACKING).str.contains("[,;|]")).then(TRACKING)  # A list is joined on its order.
    return frame.with_row_index(index).with_columns(order=order.str.strip_prefix("#"), tracking=tracking, by=by)


def _pair(lines: pl.DataFrame, parcels: pl.DataFrame) -> pl.DataFrame:
    """For each `line` that has any: its `parcel`, and the `members` and number of `parcels` that it could be in.

    The tracking number is tried first, then the order and its carrier, and then the order alone. Of several rows for
    one parcel, the latest holds. Of several parcels, the last to arrive does, and `last_to_leave` gives the handover.
    """
    name = pl.coalesce("tracking", pl.format("row {}", "parcel"))
    parcels = parcels.with_columns(name=name, instant=instant(parcels, "delivered_at"))
    parcels = parcels.with_columns(arrived=pl.col("instant").max().over("name"))
    parcels = parcels.sort("arrived", "instant", nulls_last=[True, False], maintain_order=True)
    last_to_leave = pl.col("parcel").sort_by(instant(parcels, "shipped_at"), nulls_last=True).last()
    found = []
    for key in _KEYS:
        # A line and a parcel with different tracking numbers are no pair here.
        for is_tracked in (True, False):
            rows = parcels.filter(pl.col("tracking").is_null()) if is_tracked and key != _KEYS[0] else parcels
            groups = rows.group_by(key).agg(
                pl.col("parcel").last(),
                members="parcel",
                parcels=pl.col("name").n_unique(),
                last_to_leave=last_to_leave,
            )
            waiting = lines.filter(pl.col("tracking").is_not_null() == is_tracked)
            found.append(waiting.join(groups, key).select("line", "parcel", "members", "parcels", "last_to_leave"))
        paired = pl.concat(found)
        lines = lines.join(paired, "line", "anti")
        parcels = parcels.filter(~pl.col("parcel").is_in(paired["members"].explode().implode()))
    return paired


def _pair_by_order(lines: pl.DataFrame, parcels: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """Pairs the lines and the parcels that `pairs` leaves over, whatever their tracking numbers."""
    left = parcels.filter(~pl.col("parcel").is_in(pairs["members"].explode().implode()))
    return _pair(lines.join(pairs, "line", "anti").with_columns(tracking=pl.lit(None, pl.String)), left)


def _fill(lines: pl.DataFrame, parcels: pl.DataFrame, pairs: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    frame = lines.join(pairs.drop("members"), "line", "left", maintain_order="left")
    frame = _with_time(frame, parcels, "delivered_at", "parcel")
    frame = _with_time(frame, parcels, "shipped_at", "last_to_leave")
    if EVENT in parcels.columns:
        own = pl.col(EVENT) if EVENT in frame.columns else pl.lit(None, pl.String)
        endings = parcels.filter(pl.col(EVENT).is_in(ENDINGS))
        ending = pl.col("parcel").replace_strict(
            endings["parcel"], endings[EVENT], default=None, return_dtype=pl.String
        )
        frame = frame.with_columns(pl.coalesce(ending, own).alias(EVENT))
    theirs = parcels.select("parcel", *(pl.col(name).alias(f"their {name}") for name in names))
    frame = frame.join(theirs, "parcel", "left", maintain_order="left")
    return frame.with_columns(
        pl.coalesce(name, pl.when((pl.col("parcels") == 1) | (name not in AMOUNTS)).then(f"their {name}"))
        for name in names
    ).drop("last_to_leave", *theirs.columns)


def _with_time(lines: pl.DataFrame, parcels: pl.DataFrame, scan: str, parcel: str) -> pl.DataFrame:
    """Replaces each line's time `scan` by that of the parcel in its column `parcel`, if that has one."""
    given = [name for name in time_columns(scan) if name in parcels.columns]
    theirs = parcels.select(pl.col("parcel").alias(parcel), pl.col(given).name.prefix("their "))
    frame = lines.join(theirs, parcel, "left", maintain_order="left")

    def column(name: str) -> pl.Expr:
        return pl.col(name) if name in frame.columns else pl.lit(None)

    is_unreadable = column(f"their {unreadable(scan)}").is_not_null()
    if scan == "shipped_at":  # An unreadable handover counts as a blank.
        is_unreadable &= pl.col(scan).is_null()
    has_time = pl.col(f"their {scan}").is_not_null() | is_unreadable
    return frame.with_columns(
        pl.when(has_time).then(column(f"their {name}")).otherwise(column(name)).alias(name)
        for name in time_columns(scan)
        if name in given or name in lines.columns
    ).drop(f"their {name}" for name in given)
