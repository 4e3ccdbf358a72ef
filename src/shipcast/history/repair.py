"""Repairs a ragged history, and says what it did."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from shipcast.arrays import Bools
from shipcast.history.coverage import Coverage, find_coverage
from shipcast.history.groups import by_carrier, day_numbers
from shipcast.history.scans import closed_in_bulk, never_scanned
from shipcast.history.status import STATUS, STATUS_TYPE, Status, has_status
from shipcast.ingest.clean import hide_from
from shipcast.settings import Settings
from shipcast.tables.report import sample
from shipcast.tables.schema import FILE, ROW, SCANS

OBSERVED_UNTIL = "observed_until"
"""The column with the first day on which a parcel's delivery would not have shown in the export."""

REPAIRS = {
    "partial day": "That day's orders are left out, its deliveries count as in flight, and its handovers as not made.",
    "future dates": "Such orders are left out, such deliveries count as in flight, and such handovers as not made.",
    "tracking behind": "The days since do not count as delay. If the carrier has really stopped, do not route to it.",
    "closed in bulk": "They are left out, as their real dates are unknown.",
    "never scanned": "That many are left out instead of counting as late.",
}
"""What is done about each kind of fault."""

READ_BY_REPAIR = (ROW, FILE, "carrier", "ordered_at", "promised_date", *SCANS)
"""The only columns of the parcels that a repair needs."""

_NAMES_SHOWN = 5
_USUALLY_UNSCANNED = 0.02
"""Up to this share of all parcels, missing delivery scans are routine."""


@dataclass(frozen=True)
class Repair:
    """One kind of fault in a history: which of REPAIRS it is, how many parcels it touches, and what was found."""

    check: str
    parcels: int
    fault: str
    is_routine: bool = False  # whether a healthy export may have it


@dataclass(frozen=True)
class History:
    """The parcels, each with its STATUS and OBSERVED_UNTIL. `cut` is the first day that they do not cover."""

    parcels: pl.DataFrame
    cut: date
    repairs: list[Repair]


def repair_history(parcels: pl.DataFrame, settings: Settings) -> History:
    """Censors `parcels` where tracking ends, and decides the status of each."""
    coverage = find_coverage(parcels, settings.exported_on)
    last_day = coverage.cut - timedelta(days=1)
    known = _censor(parcels, coverage)
    in_bulk = _closed_in_bulk(known)
    bulk_repairs = list(_describe_bulk(known.filter(in_bulk)))
    if (known.filter(in_bulk)["delivered_at"].dt.date() == last_day).any():
        # Such a closing may have taken the parcels that were really in flight, which the day before still shows.
        coverage = Coverage(last_day, {name: end for name, end in coverage.behind.items() if end < last_day})
        known = _censor(parcels, coverage)
        in_bulk = _closed_in_bulk(known)
    known = _with_status(known, in_bulk, settings.training.lost_after_days)
    repairs = [
        *_describe_end(parcels, coverage.cut),
        *_describe_behind(parcels, coverage),
        *bulk_repairs,
        *_describe_unscanned(known.filter(has_status(Status.NEVER_SCANNED)), known.height),
    ]
    return History(known, coverage.cut, repairs)


def _with_status(parcels: pl.DataFrame, in_bulk: Bools, lost_after_days: int) -> pl.DataFrame:
    unscanned = np.zeros(parcels.height, bool)
    unscanned[~in_bulk] = _never_scanned(parcels.filter(~in_bulk), lost_after_days)
    status = (
        pl.when(pl.Series(in_bulk))
        .then(pl.lit(Status.CLOSED_IN_BULK, STATUS_TYPE))
        .when(pl.Series(unscanned))
        .then(pl.lit(Status.NEVER_SCANNED, STATUS_TYPE))
        .when(pl.col("delivered_at").is_null())
        .then(pl.lit(Status.IN_FLIGHT, STATUS_TYPE))
        .otherwise(pl.lit(Status.DELIVERED, STATUS_TYPE))
    )
    return parcels.with_columns(status.alias(STATUS))


def _censor(parcels: pl.DataFrame, coverage: Coverage) -> pl.DataFrame:
    until = pl.col("carrier").replace_strict(coverage.behind, default=coverage.cut, return_dtype=pl.Date)
    return hide_from(parcels.with_columns(until.alias(OBSERVED_UNTIL)), pl.col(OBSERVED_UNTIL))


def _closed_in_bulk(parcels: pl.DataFrame) -> Bools:
    """Looks at each carrier, and then at all together, as a closing that is spread over many may show only there."""
    delivered = day_numbers(parcels["delivered_at"])
    deviation = delivered - day_numbers(parcels["promised_date"])
    chosen = closed_in_bulk(delivered, deviation)
    days = np.unique(delivered[chosen])
    for rows in by_carrier(parcels).values():
        chosen[rows] |= closed_in_bulk(delivered[rows], deviation[rows]) & ~np.isin(delivered[rows], days)
    return chosen


def _never_scanned(parcels: pl.DataFrame, lost_after_days: int) -> Bools:
    promised = day_numbers(parcels["promised_date"])
    deviation = day_numbers(parcels["delivered_at"]) - promised
    overdue = day_numbers(parcels[OBSERVED_UNTIL]) - promised
    return never_scanned(overdue, deviation, list(by_carrier(parcels).values()), lost_after_days)


def _describe_end(parcels: pl.DataFrame, cut: date) -> Iterator[Repair]:
    latest = pl.max_horizontal(name for name in ("ordered_at", *SCANS) if name in parcels.columns)
    later = parcels.filter(latest.dt.date() >= cut).with_columns(value=latest.cast(pl.String).str.head(16))
    for check, rows, fault in (
        ("partial day", later.filter(latest.dt.date() == cut), f"{cut} is only partly covered, by"),
        (
            "future dates",
            later.filter(latest.dt.date() > cut),
            f"the history ends on {cut - timedelta(days=1)}, but later dates stand in",
        ),
    ):
        if rows.height:
            yield Repair(
                check,
                rows.height,
                f"{fault} {rows.height:,} parcel(s): {sample(rows, 'value')}",
                check == "partial day",
            )


def _describe_behind(parcels: pl.DataFrame, coverage: Coverage) -> Iterator[Repair]:
    for carrier, end in coverage.behind.items():
        unseen = parcels.filter((pl.col("delivered_at").dt.date() >= end).fill_null(True), carrier=carrier).height
        yield Repair(
            "tracking behind",
            unseen,
            f"the deliveries of {carrier} stop after {end - timedelta(days=1)}, {(coverage.cut - end).days} day(s) "
            f"before the others, with {unseen:,} parcels open",
        )


def _describe_bulk(closed: pl.DataFrame) -> Iterator[Repair]:
    if closed.height:
        yield Repair(
            "closed in bulk",
            closed.height,
            f"{closed.height:,} deliveries seem to have been closed in bulk, on "
            f"{_commonest(closed['delivered_at'].dt.date())}",
        )


def _describe_unscanned(unscanned: pl.DataFrame, all_parcels: int) -> Iterator[Repair]:
    if unscanned.height:
        yield Repair(
            "never scanned",
            unscanned.height,
            f"about {unscanned.height:,} open parcels will never get a delivery scan, to judge by older ones: "
            f"{_commonest(unscanned['carrier'])}",
            unscanned.height <= _USUALLY_UNSCANNED * all_parcels,
        )


def _commonest(values: pl.Series) -> str:
    counts = values.alias("value").value_counts().sort("count", "value", descending=[True, False])
    shown = ", ".join(f"{value} ({count:,})" for value, count in counts.head(_NAMES_SHOWN).rows())
    return shown + (", ..." if counts.height > _NAMES_SHOWN else "")
