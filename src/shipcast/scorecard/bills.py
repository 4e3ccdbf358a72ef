"""What each service was paid, and how its bills compare with the tariff."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.history.parcels import PARCEL
from shipcast.ingest.dataset import Tables
from shipcast.network.agreement import CLOSE, MIN_AGREEMENT, tariff_agreement
from shipcast.network.gaps import some_of
from shipcast.network.infer import complete_network
from shipcast.network.network import Network
from shipcast.settings import Settings
from shipcast.tables.labels import LABEL
from shipcast.tables.packed import Packed
from shipcast.tables.services import SERVICE
from shipcast.tables.with_history import WithHistory, history_of

_FOR_PRICES = ("locations", "products", "carriers", "rates", "zones", "surcharges")


@dataclass(frozen=True)
class Bills:
    """`spend` has each SERVICE's `spend` and `parcels_without_cost`, and `tariff` a row for each that was compared."""

    spend: pl.DataFrame
    tariff: list[dict[str, Any]]
    notes: list[str]

    @classmethod
    def of(cls, parcels: pl.DataFrame, tables: Tables, settings: Settings, priced: int) -> Self:
        """The bills of some judged parcels, from the enriched shipments in `tables`.

        Up to `priced` parcels of each service, drawn from the whole period, are compared with the tariff.
        """
        lines = history_of(tables).with_columns(parcel=pl.struct(PARCEL).hash())
        cost = pl.col("ship_cost") * pl.col("quantity").fill_null(1)  # A label's cost is spread over its units.
        sums = (
            lines.select("parcel", "ship_cost", "quantity")
            .group_by("parcel")
            .agg(cost=cost.sum(), known=cost.count(), is_whole=cost.null_count() == 0)
        )
        costs = parcels.select(SERVICE, "carrier", parcel=pl.struct(PARCEL).hash()).join(sums, "parcel")
        spend = costs.group_by(SERVICE).agg(
            # The first rounding keeps the order of the sum from deciding a half cent.
            spend=pl.when(pl.col("known").sum() > 0).then(pl.col("cost").sum().round(5).round(2)),
            parcels_without_cost=(~pl.col("is_whole")).sum(),
        )
        notes = list(_notes_on_costs(costs, lines, tables))
        billed = costs.filter("is_whole")
        if billed.is_empty() or not priced:
            return cls(spend, [], notes)
        if "rates" not in tables:
            return cls(spend, [], [*notes, "There is no table `rates`, so the bills are not compared with a tariff."])
        try:
            tariff = _compare(billed, lines, tables, settings, priced)
        except ShipcastError as error:
            return cls(spend, [], [*notes, f"The bills cannot be compared with the tariff: {error}"])
        return cls(spend, tariff, [*notes, *_notes_on_tariff(tariff)])


def _compare(
    billed: pl.DataFrame, lines: Packed, tables: Tables, settings: Settings, priced: int
) -> list[dict[str, Any]]:
    drawn = billed.group_by(SERVICE).agg(pl.col("parcel").top_k(priced))  # Their hashes are in random order.
    sample = lines.filter(pl.col("parcel").is_in(drawn["parcel"].explode().implode()))
    given: Tables = WithHistory({name: tables[name] for name in tables if name in _FOR_PRICES}, sample)
    network = Network(complete_network(given, settings)[0], settings)
    counts = dict(billed[SERVICE].value_counts().rows())
    names = {name: rest for name, *rest in sample.select(SERVICE, "carrier", "service_level").unique().rows()}
    rows = []
    for row in tariff_agreement(network, given, settings):
        service = row.pop("carrier")
        carrier, level = names[service]
        difference = row["billed"] / row["tariff"] - 1 if row["tariff"] else None
        is_sample = counts[service] > priced
        rows.append(
            {"carrier": carrier, "service_level": level, SERVICE: service, **row}
            | {"difference": difference, "is_sample": is_sample}
        )
    return rows


def _notes_on_costs(costs: pl.DataFrame, lines: Packed, tables: Tables) -> Iterator[str]:
    blank = costs.filter(~pl.col("is_whole"))
    if not costs["known"].sum():
        yield "No parcel has a `ship_cost`, so there is no spend, and no bill to compare with a tariff."
        return
    if blank.height:
        yield (
            f"Spend is too low: `ship_cost` is blank for all or part of {blank.height:,} parcel(s), by "
            f"{some_of(blank[SERVICE].unique().sort())}."
        )
    if free := costs.filter("is_whole", cost=0).height:
        yield f"{free:,} parcel(s) have a `ship_cost` of 0, and count as free. Leave an unknown cost blank."
    if LABEL not in lines.columns and "carriers" in tables:
        discounts = (pl.col("consolidation_discount") > 0) | pl.col("discount_tiers").is_not_null()
        carriers = tables["carriers"].filter(discounts, pl.col("billing").ne_missing("parcel"))
        if names := sorted(set(carriers["carrier"]) & set(costs["carrier"].unique())):
            yield f"Spend adds up `ship_cost`, and takes off no discount for several units, for {some_of(names)}."


def _notes_on_tariff(tariff: list[dict[str, Any]]) -> Iterator[str]:
    if names := [row[SERVICE] for row in tariff if not row["priced"]]:
        yield (
            f"The tariff cannot price the parcels of {some_of(names)}. Check the rates and zones, and that the parcels "
            "have a location, a destination and a weight."
        )
    if names := [row[SERVICE] for row in tariff if row["priced"] and row["agree"] < MIN_AGREEMENT]:
        yield (
            f"Under {MIN_AGREEMENT:.0%} of the bills are within {CLOSE:.0%} of the tariff for {some_of(names)}. Before "
            "you dispute them, check the rates, terms and surcharges, and the setting `shipment_amounts`."
        )
