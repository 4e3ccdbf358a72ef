"""Measures of a whole history that the gate checks: the faults that no repair can make good."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import polars as pl

from shipcast.history.repair import History
from shipcast.settings import Settings
from shipcast.tables.packed import Packed

STALE_AFTER_DAYS = 6
_MIN_OVERDUE = 20
_STRAY_SHARE = 0.02


@dataclass(frozen=True)
class Volume:
    """How many usable rows a table of shipments has, and how many of them are delivered."""

    rows: int
    deliveries: int

    @classmethod
    def of(cls, shipments: pl.DataFrame | Packed) -> "Volume":
        return cls(shipments.height, shipments["delivered_at"].count())


@dataclass(frozen=True)
class EarlierExport:
    """What a registered version was trained on.

    `day` is its run's as-of date, or else the day on which it ran. `exported_on` is None unless the settings gave it.
    """

    version: int
    volume: Volume
    cut: date
    day: date
    carriers: frozenset[str]
    exported_on: date | None = None


@dataclass(frozen=True)
class Baseline:
    """What a new export is compared with: the champion's, and those that the same code and settings have trained on."""

    champion: EarlierExport | None = None
    same_setup: tuple[EarlierExport, ...] = ()


@dataclass(frozen=True)
class Measure:
    """A number that may be at most `limit`, and what to say if it is not."""

    check: str
    value: float
    limit: float
    fault: str
    remedy: str


def measure_history(
    shipments: pl.DataFrame | Packed, history: History, settings: Settings, baseline: Baseline, today: date
) -> Iterator[Measure]:
    """`today` is the as-of date, if there is one."""
    yield _days_without_deliveries(shipments, settings)
    volume = Volume.of(shipments)
    champion = baseline.champion
    if champion and today >= champion.cut and not champion.carriers.isdisjoint(shipments["carrier"].unique()):
        share = settings.validation.min_share_of_champion
        for name in ("rows", "deliveries"):
            now, then = getattr(volume, name), getattr(champion.volume, name)
            yield Measure(
                f"collapse in {name}",
                1 - now / max(then, 1),
                1 - share,
                f"{now:,} {name}, where the champion (version {champion.version}) had {then:,}, and at least "
                f"{share:.0%} of that is needed",
                "Check that the export is complete, or lower `validation.min_share_of_champion`.",
            )
    same = [each for each in baseline.same_setup if (each.volume, each.cut) == (volume, history.cut)]
    if first := min(same, key=lambda each: each.day, default=None):
        exported_on = settings.exported_on
        between_exports = (exported_on - (first.exported_on or first.cut)).days if exported_on else 0
        yield Measure(
            "same export",
            max((today - first.day).days, between_exports),
            STALE_AFTER_DAYS - 1,
            f"the same export made version {first.version} on {first.day}, and it still ends on "
            f"{history.cut - timedelta(days=1)}",
            "Check the job that writes the export. The champion serves on meanwhile.",
        )


def _days_without_deliveries(shipments: pl.DataFrame | Packed, settings: Settings) -> Measure:
    """Finds the longest run of order days, within the training window, on which all that is overdue is still open."""
    end = shipments["ordered_at"].dt.date().sort()[int(0.995 * (shipments.height - 1))]
    delivered = pl.col("delivered_at").count()
    days = (
        shipments.select("ordered_at", "promised_date", "delivered_at")
        .group_by(day=pl.col("ordered_at").dt.date())
        .agg(
            overdue=(pl.col("delivered_at").is_null() & (pl.col("promised_date") < end)).sum(),
            is_silent=delivered <= _STRAY_SHARE * pl.len(),
        )
        .filter((pl.lit(end) - pl.col("day")).dt.total_days() < settings.training.window_days)
        .sort("day")
    )
    runs = (
        days.with_columns(run=pl.col("is_silent").rle_id())
        .filter("is_silent", pl.col("overdue") > 0)
        .group_by("run")
        .agg(pl.col("overdue").sum(), days=pl.len(), first=pl.col("day").min(), last=pl.col("day").max())
        .filter(pl.col("overdue") >= _MIN_OVERDUE)
        .sort("days", "first")
    )
    worst: dict[str, Any] = (
        runs.row(-1, named=True) if runs.height else {"days": 0, "first": None, "last": None, "overdue": 0}
    )
    return Measure(
        "no deliveries",
        worst["days"],
        settings.validation.max_days_without_deliveries,
        f"the orders of {worst['days']} days, from {worst['first']} to {worst['last']}, have next to no deliveries, "
        f"although {worst['overdue']:,} of their rows are overdue",
        "Check the tracking feed and export again, or raise `validation.max_days_without_deliveries`.",
    )
