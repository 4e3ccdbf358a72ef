"""What a backtest's jobs read: the network, the held-out orders, and the forecasters."""

from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from shipcast.backtest.arms import TRUTH
from shipcast.data.dataset import Tables, digest, read_file
from shipcast.data.schema import RATES, ROW
from shipcast.data.workspace import Workspace
from shipcast.domain.priced_order import name_keys
from shipcast.enums import TableName
from shipcast.errors import ShipcastError
from shipcast.forecast.holdout import Holdout
from shipcast.forecast.oracle import Forecaster
from shipcast.forecast.store import load_oracle
from shipcast.network.infer import complete_network, identified
from shipcast.network.network import Network
from shipcast.settings import Settings
from shipcast.storage import Archive, key_of
from shipcast.synthetic.truth import TRUTH_FILE, Truth

ORDERS = {"quick": 300, "standard": 1_000, "full": 5_000}
MIN_MULTI_ITEM_ORDERS = 30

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
    def build(cls, workspace: Workspace, holdout: Holdout, forecasters: dict[str, Path], settings: Settings) -> Self:
        tables = workspace.tables()
        network, assumptions = complete_network(tables)
        week = identified(holdout.of(tables["shipments"])).sort("ordered_at", "order_id", ROW)
        chosen, note = _choose_orders(week, settings)
        week = week.join(chosen.with_row_index("sampled"), "order_id", "left", maintain_order="left")
        changed = _changed(network, settings)
        file = workspace.folder / f"backtest-{key_of(holdout, digest({'orders': chosen}), digest(changed))}.zip"
        if not file.exists():
            load = week.select("ordered_at", "location", "carrier", "quantity", "sampled")
            _ARCHIVE.write(
                {"network": network, "changed": changed, "lines": week.drop_nulls("sampled"), "week": load}, file
            )

        truth = Truth.beside(workspace.source) if settings.synthetic and not assumptions else None
        if truth and truth.knows(set(network["carriers"]["carrier"]), set(network["locations"]["location"])):
            forecasters = forecasters | {TRUTH: workspace.source / TRUTH_FILE}
        if not (network["rates"]["price"] > 0).any():
            assumptions.append(
                "With no prices, methods are compared on timeliness alone, and greedy takes the most used carrier."
            )
        return cls(file, forecasters, settings, chosen.height, [note, *assumptions])

    def open(self) -> "LoadedInputs":
        return _open(self.file, tuple(self.forecasters.items()), self.settings.holidays)


class LoadedInputs:
    """A stage in memory. A process keeps the latest, so its jobs share one copy."""

    def __init__(self, file: Path, forecasters: dict[str, Path], holidays: tuple[date | str, ...]) -> None:
        self._stored, self._holidays = _ARCHIVE.read(file), holidays
        self.lines: pl.DataFrame = self._stored["lines"]
        self.week: pl.DataFrame = self._stored["week"]
        self.network = Network(self._stored["network"], holidays)
        self.forecaster = cache(lambda name: _load(name, forecasters[name]))

    @cached_property
    def changed_network(self) -> Network:
        return Network(self._stored["network"] | self._stored["changed"], self._holidays)


@lru_cache(maxsize=1)
def _open(file: Path, forecasters: tuple[tuple[str, Path], ...], holidays: tuple[date | str, ...]) -> LoadedInputs:
    return LoadedInputs(file, dict(forecasters), holidays)


def _load(name: str, file: Path) -> Forecaster:
    return Truth.model_validate_json(file.read_bytes()) if name == TRUTH else load_oracle(file)


def _choose_orders(week: pl.DataFrame, settings: Settings) -> tuple[pl.DataFrame, str]:
    """A seeded sample of order ids in time order, and a sentence on it."""
    orders = week.group_by("order_id", maintain_order=True).agg(pl.col("quantity").sum())
    multi_item, kind = orders.filter(pl.col("quantity") > 1), "orders, single-item ones included,"
    if not settings.backtest.single_items and multi_item.height >= MIN_MULTI_ITEM_ORDERS:
        orders, kind = multi_item, "multi-item orders"
    luck = name_keys(f"{settings.backtest.seed} {order_id}" for order_id in orders["order_id"])
    chosen = orders[np.sort(np.argsort(luck)[: settings.backtest.orders or ORDERS[settings.training.effort]])]
    return chosen.select("order_id"), f"{chosen.height:,} of the {orders.height:,} held-out {kind} were routed."


def _changed(network: Tables, settings: Settings) -> dict[TableName, pl.DataFrame]:
    """The tables that `what_if` changes. A new rate card replaces those of the carriers that it names."""
    what_if = settings.backtest.what_if
    changed: dict[TableName, pl.DataFrame] = {}
    named = {"carrier": set(what_if.without_carriers), "location": set(what_if.without_locations)}
    if what_if.rates is not None:
        card = read_file(what_if.rates, RATES, settings)
        if card.report.dropped or not card.report.kept:
            raise ShipcastError(
                f"{what_if.rates} has no rows, or rows that cannot be used: {card.report.dropped}. Mend it."
            )
        named["carrier"] |= set(card.kept["carrier"])
        others = network["rates"].filter(~pl.col("carrier").is_in(card.kept["carrier"].implode()))
        changed["rates"] = pl.concat([others.select(*RATES.dtypes), card.kept.select(*RATES.dtypes)])
    if what_if.without_carriers:
        gone = pl.col("carrier").is_in(what_if.without_carriers)
        changed["carriers"] = network["carriers"].with_columns(
            daily_limit=pl.when(gone).then(0).otherwise("daily_limit")
        )
    if what_if.without_locations:
        gone = pl.col("location").is_in(what_if.without_locations)
        changed["locations"] = network["locations"].with_columns(active=pl.col("active").fill_null(True) & ~gone)
    for kind, table in (("carrier", network["carriers"]), ("location", network["locations"])):
        if unknown := sorted(named[kind] - set(table[kind])):
            raise ShipcastError(
                f"What-if names the {kind} {', '.join(unknown)}, which the network does not have. It has: "
                f"{', '.join(table[kind].head(20))}."
            )
    return changed
