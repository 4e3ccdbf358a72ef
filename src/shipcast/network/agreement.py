"""Compares the bills in a history with what the network's tariff would charge."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from shipcast.domain.boxes import INSIDE
from shipcast.history.parcels import PARCEL, enrich, group_numbers
from shipcast.ingest.dataset import Tables
from shipcast.network.billing import freight_of
from shipcast.network.infer import identified
from shipcast.network.network import Network
from shipcast.settings import Packing, Settings
from shipcast.tables.labels import LABEL, LABEL_KG, SIDES, as_boxes
from shipcast.tables.packed import Packed
from shipcast.tables.services import SERVICE
from shipcast.tables.with_history import history_of

PARCELS_PRICED = 500
"""Of each service."""
CLOSE = 0.02
MIN_AGREEMENT = 0.8


def tariff_agreement(network: Network, tables: Tables, settings: Settings) -> list[dict[str, Any]]:
    """A row for each service: how many of its newest billed parcels the tariff can price, and how near it comes."""
    history, packing = enrich(history_of(tables), tables), settings.packing
    history = identified(history)
    key: tuple[str, ...] = PARCEL
    if LABEL in history.columns:
        key = (LABEL,)
        if history[LABEL_KG].count():  # A label's weight and size are the packed box's.
            history, packing = _in_flat_rate_boxes(as_boxes(history, PARCEL), network), Packing()
    lines = _newest_billed(history, key).sort(key, maintain_order=True)
    if lines.is_empty():
        return []
    billed = (pl.col("ship_cost") * pl.col("quantity")).sum().over(key)
    parcels = lines.with_columns(billed=billed).with_row_index("at").unique(key, keep="first", maintain_order=True)
    tariff = pl.Series(freight_of(network, lines, parcels["at"].to_numpy(), packing)).fill_nan(None)
    error, is_priced = (pl.col("billed") - pl.col("tariff")).abs(), pl.col("tariff").is_not_null()
    return (
        parcels.with_columns(tariff=tariff)
        .group_by(carrier=SERVICE)
        .agg(
            parcels=pl.len(),
            priced=is_priced.sum(),
            agree=(error <= CLOSE * pl.col("billed") + 0.005).fill_null(False).mean(),
            billed=pl.col("billed").filter(is_priced).mean(),
            tariff=pl.col("tariff").mean(),
        )
        .sort("parcels", "carrier", descending=[True, False])
        .to_dicts()
    )


def _newest_billed(lines: Packed, key: tuple[str, ...]) -> pl.DataFrame:
    """The lines of each service's newest PARCELS_PRICED parcels, among those in which every line has a cost."""
    numbers = group_numbers(lines, key)
    rows = lines.select("ordered_at", is_unbilled=pl.col("ship_cost").is_null())
    rows = rows.with_columns(parcel=numbers, service=group_numbers(lines, [SERVICE]))
    parcels = rows.group_by("parcel").agg(pl.min("ordered_at"), pl.first("service"), pl.col("is_unbilled").any())
    newest = (
        parcels.filter(~pl.col("is_unbilled")).sort("ordered_at", "parcel").group_by("service").tail(PARCELS_PRICED)
    )
    return lines.filter(numbers.is_in(newest["parcel"].implode())).unpack()


def _in_flat_rate_boxes(labels: Packed, network: Network) -> Packed:
    """Gives the labels of a flat-rate service the sides of its box, as what was shipped did fit."""
    for name, inside in zip(SIDES, INSIDE, strict=True):
        sides = {
            service: side
            for service, side in zip(network.carriers.names, network.cards.terms[inside].tolist(), strict=True)
            if side
        }
        labels = labels.with_columns(
            pl.col(SERVICE).replace_strict(sides, default=pl.col(name), return_dtype=pl.Float64).alias(name)
        )
    return labels


def disagreements(agreement: list[dict[str, Any]]) -> Iterator[str]:
    """The services of which the fewest parcels can be priced come first."""
    for row in sorted(agreement, key=lambda row: row["priced"] / row["parcels"]):
        if not row["priced"]:
            yield (
                f"The tariff of {row['carrier']!r} cannot price its newest parcels: it prices 0 of {row['parcels']:,}. "
                "Check its rates and zones, and that the parcels have a location, a destination and a weight."
            )
        elif row["agree"] < MIN_AGREEMENT:
            means = f", at {row['tariff']:.2f} a parcel against {row['billed']:.2f} billed"
            yield (
                f"The tariff of {row['carrier']!r} is within {CLOSE:.0%} of the bill for only {row['agree']:.0%} of "
                f"its newest parcels. It prices {row['priced']:,} of {row['parcels']:,}{means}. Check its rates, "
                "terms and surcharges, and the setting `shipment_amounts`."
            )
