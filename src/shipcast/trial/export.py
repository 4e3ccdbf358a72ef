"""The shipments that followed a trial's decisions, and their price by the tariff."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import polars as pl

from shipcast.errors import ShipcastError
from shipcast.history.parcels import PARCEL
from shipcast.history.workspace import Workspace
from shipcast.network.billing import freight_and_boxes
from shipcast.network.indexing import positions
from shipcast.network.infer import complete_network, identified
from shipcast.network.network import Network
from shipcast.settings import Settings
from shipcast.tables.labels import LABEL
from shipcast.tables.services import SERVICE
from shipcast.trial.reader import COSTS


@dataclass(frozen=True)
class Export:
    """The enriched `lines` of a shipments table, and its `parcels` of every status, which end at `cut`.

    There is a `network` only if the export came with rates.
    """

    lines: pl.DataFrame
    parcels: pl.DataFrame
    cut: date
    settings: Settings
    network: Network | None = None

    @classmethod
    def of(cls, workspace: Workspace, settings: Settings) -> Self:
        tables, network = workspace.tables(), None
        if "rates" in tables:
            with suppress(ShipcastError):  # The gate has reported it, and the result counts the orders without a price.
                network = Network(complete_network(tables, settings)[0], settings)
        return cls(tables["shipments"], workspace.all_parcels().unpack(), workspace.cut, settings, network)

    @property
    def has_units(self) -> bool:
        """An export without quantities is read with one unit a row."""
        return bool((self.lines["quantity"] > 1).any())

    @property
    def lost_after_days(self) -> int:
        """The most days late that a parcel counts for."""
        return self.settings.training.lost_after_days

    def price(self, lines: pl.DataFrame) -> pl.DataFrame:
        """The COSTS of each order in `lines`. One is blank where the network lacks a location, service or rate."""
        network, settings = self.network, self.settings
        assert network is not None
        lines = identified(lines).sort(PARCEL)
        parcels = lines.with_columns(
            units=pl.col("quantity").fill_null(1).sum().over(PARCEL),
            labels=pl.col(LABEL if LABEL in lines.columns else "tracking_number").n_unique().over(PARCEL),
            is_tracked=pl.col("tracking_number").is_not_null().all().over(PARCEL),
        )
        parcels = parcels.with_row_index("at").unique(PARCEL, keep="first", maintain_order=True)
        listed, packed = freight_and_boxes(network, lines, parcels["at"].to_numpy(), settings.packing).T
        labels = parcels["labels"].to_numpy()
        boxes = np.where(parcels["is_tracked"].to_numpy(), labels, np.maximum(labels, packed))
        carriers, units = network.carriers, parcels["units"].to_numpy()
        carrier = positions(parcels[SERVICE], pl.Series(carriers.names))
        location = positions(parcels["location"], pl.Series(network.locations.names))
        period = network.periods.numbers_on(parcels["ordered_at"].cast(pl.Date).cast(pl.Int64).to_numpy())
        terms, edition = network.editions, np.array([each.edition for each in network.periods.all])[period, carrier]
        paid = terms.paid[edition, np.searchsorted(terms.tier_from, units, "right") - 1]
        fixed = np.where(location < 0, np.nan, network.locations.fixed_cost[location])
        priced = parcels.select(
            "order_id",
            freight=np.where(network.by_parcel[edition], listed, listed * paid + terms.parcel_fee[edition]),
            handling=fixed * units + settings.routing.parcel_fee * boxes,
            list_freight=listed,
            boxes=boxes,
        )
        return priced.group_by("order_id").agg(pl.col(COSTS).sum()).fill_nan(None)
