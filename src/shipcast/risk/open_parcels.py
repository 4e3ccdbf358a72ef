"""The parcels of an export that are not delivered, and what the export shows of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self

import polars as pl

from shipcast.history.parcels import PARCEL, lead_sku_first
from shipcast.history.repair import OBSERVED_UNTIL
from shipcast.history.status import Status, has_status
from shipcast.network.gaps import some_of
from shipcast.tables.packed import Packed
from shipcast.tables.schema import SCANS
from shipcast.tables.services import SERVICE

KEY = (*PARCEL, "tracking_number")
"""A parcel's columns. Unlike a model, customer service tells the boxes of one shipment apart."""
MISSED_SCANS = "missed_scans"
"""The column with the share of such parcels that leave without a handover scan."""

_RECENT = timedelta(28)
_PRIOR_PARCELS = 5
"""A location's share of missed scans is drawn toward its service's, as if by so many parcels."""


@dataclass(frozen=True)
class OpenParcels:
    """An export as it stood when the day `as_of` began.

    Attributes:
        parcels: The lead SKU's line of each open parcel, with its OBSERVED_UNTIL and MISSED_SCANS.
        lines: All lines of the export, delivered or not.
    """

    parcels: pl.DataFrame
    lines: Packed
    as_of: date
    notes: tuple[str, ...]

    @classmethod
    def of(cls, lines: Packed, history: pl.DataFrame, cut: date, as_of: date | None) -> Self:
        """`lines` are the enriched shipments, and `history` and `cut` the parcels and the end that repair found.

        Without `as_of`, the orders and scans of a last, partial day count too. Only their absence says nothing.
        The history's statuses choose no parcel, as that of NEVER_SCANNED is given to a random sample.
        """
        today = as_of or cut
        hidden_from = datetime.combine(as_of or cut + timedelta(1), time())
        lines = lines.with_columns(pl.when(pl.col(name) < hidden_from).then(name) for name in SCANS)
        if as_of is not None:
            lines = lines.filter(pl.col("ordered_at") < hidden_from)
        ends = history.filter(pl.col(OBSERVED_UNTIL) < cut).select("carrier", OBSERVED_UNTIL).unique()
        behind = {carrier: end for carrier, end in sorted(ends.rows()) if end < today}
        until = pl.col("carrier").replace_strict(behind, default=today, return_dtype=pl.Date)
        parcels = _as_parcels(lines.filter(pl.col("delivered_at").is_null()).unpack())
        parcels = _with_missed_scans(parcels, lines).with_columns(until.alias(OBSERVED_UNTIL))
        return cls(parcels, lines, today, tuple(_notes(parcels, history, behind, cut, today)))


def _as_parcels(lines: pl.DataFrame) -> pl.DataFrame:
    """As in training, a parcel has left when all its lines have, and is as old as its order."""
    shipped = pl.col("shipped_at")
    lines = lines.with_row_index("line").with_columns(pl.col("ordered_at").min().over("order_id"))
    parcels = (
        lead_sku_first(lines.select("line", "sku", "weight_kg", "shipped_at", *KEY))
        .group_by(KEY)
        .agg(pl.col("line").first(), shipped.max(), is_whole=shipped.null_count() == 0)
        .sort("line")
    )
    return lines[parcels["line"]].drop("line").with_columns(parcels.select(pl.when("is_whole").then(shipped)))


def _with_missed_scans(parcels: pl.DataFrame, lines: Packed) -> pl.DataFrame:
    """The latest deliveries show the shares. Where half are missed, a blank says too little, and the share is 1.

    A service with no such deliveries is taken to scan all its handovers if it has scanned any.
    """
    delivered_at, is_missed = pl.col("delivered_at"), pl.col("shipped_at").is_null()
    scans = lines.select(SERVICE, "location", *SCANS)
    is_recent = delivered_at > delivered_at.max() - _RECENT
    by_service = scans.group_by(SERVICE).agg(usual=is_missed.filter(is_recent).mean(), never=is_missed.all())
    by_location = scans.filter(is_recent).group_by(SERVICE, "location").agg(missed=is_missed.sum(), seen=pl.len())
    found = (
        parcels.select(SERVICE, "location")
        .join(by_service, SERVICE, "left", maintain_order="left")
        .join(by_location, [SERVICE, "location"], "left", nulls_equal=True, maintain_order="left")
    )
    usual = pl.coalesce("usual", pl.col("never").cast(pl.Float64))
    share = (pl.col("missed").fill_null(0) + _PRIOR_PARCELS * usual) / (pl.col("seen").fill_null(0) + _PRIOR_PARCELS)
    return parcels.with_columns(found.select(pl.when(share < 0.5).then(share).otherwise(1.0).alias(MISSED_SCANS)))


def _notes(
    parcels: pl.DataFrame, history: pl.DataFrame, behind: dict[str, date], cut: date, today: date
) -> Iterator[str]:
    if today > cut:
        yield (
            f"The export seems complete only up to {cut - timedelta(1)}. A parcel whose later scans it lacks is taken "
            f"to have had none before {today}, which overstates its risk."
        )
    for carrier, end in behind.items():
        yield (
            f"The deliveries of {carrier} stop after {end - timedelta(1)}. Its parcels are forecast as of then, and "
            "may have arrived since. If it has really stopped, they will be later than they show."
        )
    unscanned = history.filter(has_status(Status.NEVER_SCANNED))
    if unscanned.height and today >= cut:
        yield (
            f"About {unscanned.height:,} of the open parcels will never get a delivery scan, to judge by older ones. "
            "Nothing says which, so all are listed, and an overdue one may in fact have arrived."
        )
    unknown = parcels.filter(pl.col(MISSED_SCANS) == 1, pl.col("shipped_at").is_null())
    if unknown.height:
        yield (
            f"Whether {unknown.height:,} parcel(s) have shipped is unknown, so no plan is sought for them. The export "
            f"seldom or never has a shipped_at for those of {some_of(sorted(unknown[SERVICE].unique()))}."
        )
