"""The changed network of a what-if: other rate cards or prices, and carriers or locations that are gone."""

import logging
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from shipcast.domain.service_names import is_meant
from shipcast.enums import TableName
from shipcast.errors import ShipcastError
from shipcast.ingest.cards import read_card
from shipcast.ingest.dataset import Tables
from shipcast.network.network import Network
from shipcast.settings import Settings, WhatIf
from shipcast.settings.what_if import rate_change
from shipcast.tables.dated import LAST_DAY
from shipcast.tables.schema import DATES, RATES
from shipcast.tables.services import by_service, services_of

_BILLED: dict[TableName, tuple[str, ...]] = {
    "rates": ("price", "step_price"),
    "carriers": ("min_charge", "parcel_fee"),
    "surcharges": ("amount",),
}
"""The amounts that a rate change scales. Fuel and discounts are shares of these, so the whole bill moves with them."""
_NAMES_SHOWN = 20

log = logging.getLogger(__name__)


def changed_tables(network: Tables, given: Tables, settings: Settings, data: Path) -> dict[TableName, pl.DataFrame]:
    """The tables of `network` that `backtest.what_if` changes. `given` are the tables as they were read from `data`."""
    what_if = settings.backtest.what_if
    changed: dict[TableName, pl.DataFrame] = {}
    if what_if.rates is not None:
        changed["rates"] = _with_new_card(network, given, settings, data)
    if what_if.rate_changes:
        changed |= _with_rate_changes({**network, **changed}, what_if.rate_changes)
    if what_if.without_carriers:
        gone = [service for each in _services(network, what_if.without_carriers) for service in each]
        changed["carriers"] = changed.get("carriers", network["carriers"]).with_columns(
            daily_limit=pl.when(pl.col("carrier").is_in(gone)).then(0).otherwise("daily_limit")
        )
    if what_if.without_locations:
        _require_known("location", what_if.without_locations, network["locations"]["location"])
        is_closed = pl.col("location").is_in(what_if.without_locations)
        changed["locations"] = network["locations"].with_columns(active=pl.col("active").fill_null(True) & ~is_closed)
    return changed


def describe_change(what_if: WhatIf) -> str:
    """The change as a clause that follows "What if"."""
    parts = ["the new rate card applied"] if what_if.rates is not None else []
    for name, share in map(rate_change, what_if.rate_changes):
        parts.append(f"{name} charged {100 * abs(share):g}% {'less' if share < 0 else 'more'}")
    parts += [f"{name} were gone" for name in what_if.without_carriers]
    parts += [f"{name} were closed" for name in what_if.without_locations]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _require_known(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    known = list(dict.fromkeys(known))
    if unknown := sorted(set(names) - set(known)):
        raise ShipcastError(
            f"What-if names the {kind} {', '.join(unknown)}, which the network does not have. "
            f"Choose among: {', '.join(known[:_NAMES_SHOWN])}."
        )


def _services(tables: Tables, names: Iterable[str]) -> list[set[str]]:
    """The services that each name stands for. It is a carrier's or a service's, as in an order's `services`."""
    network = Network(tables)
    services = dict(zip(network.carriers.names, network.services, strict=True))
    meant = {name: {own for own, service in services.items() if is_meant(service, name)} for name in names}
    _require_known("carrier", (name for name, each in meant.items() if not each), services)
    return [meant[name] for name in names]


def _with_rate_changes(tables: Tables, changes: Iterable[str]) -> dict[TableName, pl.DataFrame]:
    """The tables with prices, scaled on all their dates. A service's own change wins over its carrier's."""
    names, shares = zip(*map(rate_change, changes), strict=True)
    meant = _services(tables, names)
    priced = set(tables["rates"].filter(pl.col("price") > 0)["carrier"])
    factors: dict[str, float] = {}
    for name, share, services in sorted(zip(names, shares, meant, strict=True), key=lambda each: -len(each[2])):
        if meant.count(services) > 1:
            raise ShipcastError(f"There are two rate changes for {name}. Give one.")
        if services.isdisjoint(priced):
            raise ShipcastError(f"{name} has no prices to change. Add a `rates` table, or `ship_cost` to the history.")
        factors |= dict.fromkeys(services, 1 + share)
    factor = pl.col("carrier").replace_strict(factors, default=1.0, return_dtype=pl.Float64)
    return {name: tables[name].with_columns(pl.col(amounts) * factor) for name, amounts in _BILLED.items()}


def _with_new_card(network: Tables, given: Tables, settings: Settings, data: Path) -> pl.DataFrame:
    """The rates, in which the new card replaces those of the services that it names."""
    assert settings.backtest.what_if.rates is not None
    card = read_card(settings.backtest.what_if.rates, data, given, settings)
    if card.report.faulty or not card.report.kept:
        raise ShipcastError(
            f"{card.report.source} has no rows, or rows that cannot be used: {card.report.faulty}. Mend it."
        )
    for warning in card.warnings:
        log.warning("%s", warning)
    bands = by_service(_without_dates(card.kept), services_of(given)).select(*RATES.dtypes)
    _require_known("carrier", bands["carrier"], network["carriers"]["carrier"])
    others = network["rates"].filter(~pl.col("carrier").is_in(bands["carrier"].implode()))
    return pl.concat([others.select(*RATES.dtypes), bands])


def _without_dates(card: pl.DataFrame) -> pl.DataFrame:
    """Each service's last card, as if it held on every day. Next year's would otherwise price no held-out order."""
    ends = pl.col("to_date").fill_null(LAST_DAY)
    return card.filter(ends == ends.max().over("carrier", "service_level")).with_columns(
        pl.lit(None, pl.Date).alias(name) for name in DATES
    )
