"""Pays the costs of first use before a request has to: compiled code, the ZIP table, the solver."""

from datetime import datetime, timedelta
from importlib import import_module

import numpy as np

from shipcast.data.places import find_zip
from shipcast.network.network import Network
from shipcast.network.orders import ResolvedOrder
from shipcast.routing.loading import LoadedModel
from shipcast.routing.router import Router
from shipcast.settings import Settings

_SKUS_TRIED = 5


def warm(network: Network, model: LoadedModel | None, settings: Settings) -> None:
    import_module("shipcast.optimisation.solvers.milp")
    find_zip("")
    now, skus, inventory = datetime.now(), list(network.product_index), network.inventory
    orders = []
    for product in np.flatnonzero(np.diff(inventory.sku_start))[:_SKUS_TRIED]:
        place = inventory.location[inventory.sku_start[product]]
        orders.append(
            ResolvedOrder(
                "warm-up",
                {skus[product]: 1},
                now,
                now.date() + timedelta(days=3),
                None,
                network.lat[place],
                network.lon[place],
            )
        )
    for method in ("on-time-greedy", *(("expected", "cvar") if model else ())):
        Router(network, model.oracle if model else None, settings.routing.with_overrides(method=method)).route_batch(
            orders
        )
