"""The stock that expected parcels could draw on, as S pairs of product and location, and the demand for P products.

A sample holds few orders for most SKUs. So each SKU's demand is scaled to its rate in the whole history, and what its
parcels would pay for a location's stock is blended with what the parcels of all SKUs would pay there.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints
from shipcast.network.network import Network
from shipcast.network.state import NetworkState
from shipcast.optimisation.bid_prices import Regrets

HALF_CREDIBLE = 30
"""With so many lines in the sample, a SKU's own parcels count for half."""
_BINS = 32
_PRODUCTS_AT_ONCE = 512


class ProductDemand(NamedTuple):
    first_pair: Ints  # (P + 1,)
    rate: Floats  # the units in an order
    scale: Floats  # from its units in the sample to those at its rate
    credibility: Floats  # the share of its own parcels in its prices


class StockDemand:
    def __init__(
        self, pairs: Ints, lines: Ints, sampled: Floats, rate: Floats, orders: float, network: Network, day: int
    ) -> None:
        """Each product is in so many `lines` of the sample, which stand for `sampled` units of all the `orders`."""
        self._network, locations = network, len(network.capacity)
        self.product, self.location = np.divmod(pairs, locations)
        self.by_product = ProductDemand(
            np.searchsorted(self.product, np.arange(len(rate) + 1)),
            rate,
            np.divide(rate * orders, sampled, out=np.ones(len(rate)), where=sampled * rate > 0),
            lines / (lines + HALF_CREDIBLE),
        )
        # A line that stands for many does not show that all of those would come from the same place.
        self._spare = np.maximum(rate * orders / np.maximum(lines, 1) - 1, 0)[self.product]
        self._pooled_units = sampled * (1 - self.by_product.credibility)
        self._units, self._offered = np.zeros(len(pairs)), np.zeros(locations)
        inventory, (zones, _) = network.inventory, network.calendars.timezones
        products, column = np.unique(self.product, return_inverse=True)
        for first in range(0, len(products), _PRODUCTS_AT_ONCE):
            some, rows = (
                products[first : first + _PRODUCTS_AT_ONCE],
                slice(*column.searchsorted([first, first + _PRODUCTS_AT_ONCE])),
            )
            held = inventory.stock(some, inventory.in_force((day,) * len(zones)).days)[1]
            self._units[rows] = held[self.location[rows], column[rows] - first]
            self._offered += (held > 0) @ self._pooled_units[some]

    def units_in(self, state: NetworkState) -> Floats:
        """(S,) before any is drawn. A SKU that the state's own stock does not name has that of the inventory."""
        units, network = self._units.copy(), self._network
        for sku, given in (state.stock or {}).items():
            if (product := network.product_index.get(sku)) is not None:
                pairs = self._pairs(product)
                units[pairs] = [given.get(network.locations.names[at], 0) for at in self.location[pairs]]
        return units

    def deduct_drawn(self, left: Floats, units: Floats, state: NetworkState, products: Iterable[int]) -> None:
        """Brings the pairs of some products in `left` up to date, from their `units` before any was drawn."""
        for product in products:
            first, end = self.by_product.first_pair[product : product + 2].tolist()
            if first < end and (drawn := state.drawn.get(product)):
                for pair, location in enumerate(self.location[first:end].tolist(), first):
                    if location in drawn:
                        left[pair] = max(units[pair] - drawn[location], 0)

    def _pairs(self, product: int) -> slice:
        return slice(*self.by_product.first_pair[product : product + 2])

    def supply(self, left: Floats) -> Floats:
        """(S,) what is `left`, in the sample's units."""
        return np.where(left > 0, left + self._spare, 0) / self.by_product.scale[self.product]

    def pool(self, regrets: Regrets, first_limit: int, left: Floats) -> Regrets:
        """By location, and for one unit of demand for a SKU that it holds. The pairs' limits begin at `first_limit`."""
        locations, rows = len(self._offered), slice(regrets.first[first_limit], None)
        pair, regret = np.repeat(np.arange(len(left)), np.diff(regrets.first[first_limit:])), regrets.regret[rows]
        units = regrets.units[rows] * (1 - self.by_product.credibility[self.product[pair]])
        halvings = np.log2(regret.max(initial=1e-9) / regret)
        cell = self.location[pair] * _BINS + np.minimum(3 * halvings, _BINS - 1).astype(int)
        wanted, paid = (np.bincount(cell, each, locations * _BINS) for each in (units, units * regret))
        offered = self._offered - np.bincount(self.location, self._pooled_units[self.product] * (left == 0), locations)
        cells = np.flatnonzero(wanted)
        return Regrets(
            np.searchsorted(cells, _BINS * np.arange(locations + 1)),
            paid[cells] / wanted[cells],
            np.zeros(len(cells), np.int64),
            np.minimum(wanted[cells] / np.maximum(offered[cells // _BINS], 1e-9), 1),
        )
