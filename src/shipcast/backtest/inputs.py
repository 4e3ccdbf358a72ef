"""What a backtest's jobs read: the network, the held-out orders, and the forecasters."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, lru_cache
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from shipcast.backtest.arms import SIMULATOR, TRUTH, TRUTH_AT_CUT
from shipcast.backtest.historical_load import LOAD_COLUMNS
from shipcast.backtest.panel import LOGISTIC, WEIGHTS, Panel, judge_name, load_judge
from shipcast.backtest.what_if import changed_tables
from shipcast.domain.priced_order import name_keys
from shipcast.forecast.holdout import Holdout
from shipcast.forecast.oracle import Forecaster
from shipcast.forecast.store import load_oracle
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import digest
from shipcast.network.gaps import some_of
from shipcast.network.infer import complete_network, identified
from shipcast.network.network import Network
from shipcast.optimisation.parcels import ASSUMED_DISCOUNT
from shipcast.routing.look_ahead.history import DAYS, OrderHistory
from shipcast.settings import Settings
from shipcast.storage import Archive, key_of
from shipcast.synthetic.truth import TRUTH_FILE, Truth
from shipcast.tables.packed import Packed
from shipcast.tables.schema import ROW
from shipcast.tables.services import SERVICE

ORDERS = {"quick": 1_000, "standard": 1_000, "full": 5_000}
"""How many orders the studies route, by effort."""
CASE_ORDERS = 10_000
"""How many the business case routes, at any effort."""
MIN_MULTI_ITEM_ORDERS = 30
REPLAYED = 5
"""A replay takes whole days up to this many times the sampled orders, and at least one day."""
PEAK = 1.5

_DAY = pl.col("ordered_at").dt.date()
_HANDOVER_WAIT_DAYS = 7
_NETWORK_SETTINGS = {"holidays", "timezone", "billing", "packing"}
_ARCHIVE = Archive(())


@dataclass(frozen=True)
class BacktestInputs:
    """`file` holds the tables. `forecasters` has the oracles by family, the simulators, and any truth."""

    file: Path
    forecasters: dict[str, Path]
    settings: Settings
    orders: int
    assumptions: list[str]

    @classmethod
    def build(
        cls,
        workspace: Workspace,
        holdout: Holdout,
        forecasters: dict[str, Path],
        settings: Settings,
        whole_days: bool = False,
    ) -> Self:
        """They hold a sample of the held-out orders, or else all those of the first few days."""
        tables = workspace.packed_tables()
        network, inferred = complete_network(tables, settings, holdout.start)
        assumptions = [str(each) for each in inferred]
        if inferred:
            assumptions.append(f"Prices, transit times and stock are inferred from before {holdout.start}.")
        # Orders from just before the held-out days may be handed over within them.
        days = Holdout(holdout.start - timedelta(days=_HANDOVER_WAIT_DAYS), holdout.end)
        recent = (
            identified(days.of(workspace.lines()).unpack())
            .with_columns(carrier=SERVICE)
            .sort("ordered_at", "order_id", ROW)
        )
        chosen, note = (_choose_days if whole_days else _choose_orders)(holdout.of(recent), settings)
        recent = recent.join(chosen.with_row_index("sampled"), "order_id", "left", maintain_order="left")
        changed = changed_tables(network, tables, settings, workspace.source)
        terms = settings.model_dump(mode="json", include=_NETWORK_SETTINGS)
        file = (
            workspace.folder
            / f"backtest-{key_of(holdout, digest({'orders': chosen}), digest(changed), terms, whole_days)}.zip"
        )
        if not file.exists():
            lines = holdout.of(recent).drop_nulls("sampled")
            load = recent.select(*LOAD_COLUMNS, "sampled")
            _ARCHIVE.write(
                (_for_whole_days(workspace.lines(), recent, lines, settings) if whole_days else {})
                | {
                    "network": network,
                    "changed": changed,
                    "lines": lines,
                    "load": load,
                    "settings": terms,
                    "start": holdout.start,
                },
                file,
            )
        truth = Truth.beside(workspace.source) if settings.synthetic and not assumptions else None
        if truth and truth.knows(set(network["carriers"]["carrier"]), set(network["locations"]["location"])):
            forecasters = forecasters | {TRUTH: workspace.source / TRUTH_FILE}
        undiscounted = pl.all_horizontal(pl.col("consolidation_discount", "discount_tiers").is_null())
        if len(assumed := network["carriers"].filter(undiscounted, billing="unit")["carrier"]):
            assumptions.append(f"In every figure, {ASSUMED_DISCOUNT.format(some_of(assumed))}.")
        if not (network["rates"]["price"] > 0).any():
            assumptions.append(
                "With no prices, methods are compared on timeliness alone, and greedy takes the most used carrier."
            )
        return cls(file, forecasters, settings, chosen.height, [note, *assumptions])

    def open(self) -> "LoadedInputs":
        return _open(self.file, tuple(self.forecasters.items()))


class LoadedInputs:
    """The inputs in memory. A process keeps the latest, so its jobs share one copy."""

    def __init__(self, file: Path, forecasters: dict[str, Path]) -> None:
        self._stored = _ARCHIVE.read(file)
        self._files = forecasters
        self.lines: pl.DataFrame = self._stored["lines"]  # of the sampled orders
        self.load: pl.DataFrame = self._stored["load"]  # the real shipments that use up capacity
        self.network = lru_cache(maxsize=2)(self._build_network)
        self.forecaster = cache(self._load_forecaster)

    @property
    def peak_lines(self) -> pl.DataFrame:
        """The further orders that whole days have at a peak."""
        lines: pl.DataFrame = self._stored["peak_lines"]
        return lines

    @property
    def history(self) -> OrderHistory:
        """What looking ahead learns from, in whole days."""
        lines, counts, units = (self._stored[f"history_{part}"] for part in ("lines", "counts", "units"))
        return OrderHistory(lines, dict(counts.rows()), units)

    def _build_network(self, what_if: bool, discount: float | None) -> Network:
        """Today's network or the what-if one. A `discount` replaces every carrier's."""
        tables = self._stored["network"] | (self._stored["changed"] if what_if else {})
        if discount is not None:
            tables["carriers"] = tables["carriers"].with_columns(
                consolidation_discount=discount, discount_tiers=pl.lit(None, pl.String)
            )
        return Network(tables, Settings.model_validate(self._stored["settings"]))

    def _load_forecaster(self, name: str) -> Forecaster:
        if name in (TRUTH, TRUTH_AT_CUT):
            truth = Truth.model_validate_json(self._files[TRUTH].read_bytes())
            return truth if name == TRUTH else truth.known_before(self._stored["start"])
        if name == SIMULATOR:
            return Panel.load(self._files)
        is_judge = name in map(judge_name, (*WEIGHTS, LOGISTIC))
        return (load_judge if is_judge else load_oracle)(self._files[name])


@lru_cache(maxsize=1)
def _open(file: Path, forecasters: tuple[tuple[str, Path], ...]) -> LoadedInputs:
    return LoadedInputs(file, dict(forecasters))


def _choose_orders(week: pl.DataFrame, settings: Settings) -> tuple[pl.DataFrame, str]:
    """A seeded sample of order ids in time order, and a sentence that describes the sample."""
    orders = week.group_by("order_id", maintain_order=True).agg(pl.col("quantity").sum())
    multi_item, kind = orders.filter(pl.col("quantity") > 1), "orders, single-item ones included"
    if not settings.backtest.single_items and multi_item.height >= MIN_MULTI_ITEM_ORDERS:
        orders, kind = multi_item, "multi-item orders"
    shuffled = name_keys(f"{settings.backtest.seed} {order_id}" for order_id in orders["order_id"])
    chosen = orders[np.sort(np.argsort(shuffled)[: settings.backtest.orders or ORDERS[settings.training.effort]])]
    return chosen.select("order_id"), f"The studies route {chosen.height:,} of the {orders.height:,} held-out {kind}."


def _choose_days(week: pl.DataFrame, settings: Settings) -> tuple[pl.DataFrame, str]:
    """The order ids of the first days, in time order, and a sentence that describes them."""
    orders = week.group_by("order_id", maintain_order=True).agg(day=_DAY.min())
    most = REPLAYED * (settings.backtest.orders or ORDERS[settings.training.effort])
    days = (
        orders.group_by("day")
        .len()
        .sort("day")
        .filter((pl.col("len").cum_sum() <= most) | (pl.col("day") == pl.col("day").min()))
    )
    chosen = orders.join(days, "day", "semi", maintain_order="left")
    note = f"The replay routes all {chosen.height:,} orders of the first {days.height} held-out day(s)."
    return chosen.select("order_id"), f"{note} Its peak adds {PEAK - 1:.0%} more, moved there from other days."


def _for_whole_days(
    shipments: Packed, recent: pl.DataFrame, lines: pl.DataFrame, settings: Settings
) -> dict[str, pl.DataFrame]:
    """The history up to the end of the days in `lines`, and the orders that a peak adds to each."""
    orders = recent.group_by("order_id", maintain_order=True).agg(origin=_DAY.min())
    added, days = [lines.clear()], lines.group_by(day=_DAY).agg(pl.col("order_id").n_unique()).sort("day").rows()
    for day, count in days:
        others = orders.filter(pl.col("origin") != day)
        others = others.sample(
            min(round((PEAK - 1) * count), others.height), seed=settings.backtest.seed + day.toordinal()
        )
        moved = recent.join(others, "order_id", maintain_order="left").with_columns(
            pl.col("ordered_at", "promised_date") + pl.duration(days=(day - pl.col("origin")).dt.total_days()),
            order_id=pl.col("order_id") + f" moved to {day}",
        )
        added.append(moved.select(lines.columns))
    first, last = (days[0][0], days[-1][0]) if days else (date.max, date.max)
    history = OrderHistory.of(shipments.filter(_DAY.is_between(first - timedelta(days=2 * DAYS), last)).unpack())
    counts = pl.DataFrame(list(history.counts.items()), {"day": pl.Date, "orders": pl.Int64}, orient="row")
    return {
        "peak_lines": pl.concat(added),
        "history_lines": history.lines,
        "history_counts": counts,
        "history_units": history.units,
    }
