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
    """The demand for each product, and where its pairs begin."""

    first_pair: Ints  # (P + 1,)
    rate: Floats  # (P,) the units in an average order
    scale: Floats  # (P,) from its units in the sample to those at its rate
    credibility: Floats  # (P,) the share of its own parcels in its prices


class StockDemand:
    """The stock that a forecast's parcels could draw on, and the demand for it. Immutable.

    Args:
        pairs: (S,) ascending, each as its product times the number of locations, plus its location.
        lines: (P,) how many lines of the sample have each product.
        sampled: (P,) the units that those lines stand for.
        rate: (P,) the units in an average order of the whole history.
        orders: The orders that the forecast expects.
        network: Its inventory gives the stock.
        day: The day of that stock, since 1970.
    """

    def __init__(
        self, pairs: Ints, lines: Ints, sampled: Floats, rate: Floats, orders: float, network: Network, day: int
    ) -> None:
        self._network = network
        self.product, self.location = np.divmod(pairs, len(network.capacity))
        self.by_product = ProductDemand(
            first_pair=np.searchsorted(self.product, np.arange(len(rate) + 1)),
            rate=rate,
            scale=np.divide(rate * orders, sampled, out=np.ones(len(rate)), where=sampled * rate > 0),
            credibility=lines / (lines + HALF_CREDIBLE),
        )
        # A line that stands for many does not show that all of those would come from the same place.
        self._spare = np.maximum(rate * orders / np.maximum(lines, 1) - 1, 0)[self.product]
        self._pooled_units = sampled * (1 - self.by_product.credibility)
        self._units = np.zeros(len(pairs))
        self._offered = np.zeros(len(network.capacity))  # the pooled demand for the products that each location holds
        zones, _ = network.calendars.timezones
        snapshots = network.inventory.in_force((day,) * len(zones)).days
        products, column = np.unique(self.product, return_inverse=True)
        for first in range(0, len(products), _PRODUCTS_AT_ONCE):
            some = products[first : first + _PRODUCTS_AT_ONCE]
            rows = slice(*column.searchsorted([first, first + _PRODUCTS_AT_ONCE]))
            held = network.inventory.stock(some, snapshots)[1]
            self._units[rows] = held[self.location[rows], column[rows] - first]
            self._offered += (held > 0) @ self._pooled_units[some]

    def units_in(self, state: NetworkState) -> Floats:
        """(S,) the units before any is drawn. A SKU that the state's own stock does not name has the inventory's."""
        units, network = self._units.copy(), self._network
        for sku, given in (state.stock or {}).items():
            product = network.product_index.get(sku)
            if product is not None:
                pairs = self._pairs(product)
                units[pairs] = [given.get(network.locations.names[at], 0) for at in self.location[pairs]]
        return units

    def deduct_drawn(self, left: Floats, units: Floats, state: NetworkState, products: Iterable[int]) -> None:
        """Brings the pairs of some products in `left` up to date, from their `units` before any was drawn."""
        for product in products:
            first, end = self.by_product.first_pair[product : product + 2].tolist()
            drawn = state.taken(product)
            if drawn and first < end:
                for pair, location in enumerate(self.location[first:end].tolist(), first):
                    if location in drawn:
                        left[pair] = max(units[pair] - drawn[location], 0)

    def _pairs(self, product: int) -> slice:
        return slice(*self.by_product.first_pair[product : product + 2])

    def supply(self, left: Floats) -> Floats:
        """(S,) what is `left`, in the sample's units."""
        return np.where(left > 0, left + self._spare, 0) / self.by_product.scale[self.product]

    def pool(self, regrets: Regrets, first_limit: int, left: Floats) -> Regrets:
        """The regrets of all SKUs by location, for one unit of demand for a SKU that the location holds.

        The pairs' limits begin at `first_limit`, and have so much `left` (S,). Similar regrets are merged, in bins of
        a third of a halving.
        """
        locations = len(self._offered)
        rows = slice(regrets.first[first_limit], None)
        pair = np.repeat(np.arange(len(left)), np.diff(regrets.first[first_limit:]))
        regret = regrets.regret[rows]
        units = regrets.units[rows] * (1 - self.by_product.credibility[self.product[pair]])
        halvings = np.log2(regret.max(initial=1e-9) / regret)
        cell = self.location[pair] * _BINS + np.minimum(3 * halvings, _BINS - 1).astype(int)
        wanted = np.bincount(cell, units, locations * _BINS)
        paid = np.bincount(cell, units * regret, locations * _BINS)
        offered = self._offered - np.bincount(self.location, self._pooled_units[self.product] * (left == 0), locations)
        cells = np.flatnonzero(wanted)
        return Regrets(
            first=np.searchsorted(cells, _BINS * np.arange(locations + 1)),
            regret=paid[cells] / wanted[cells],
            parcel=np.zeros(len(cells), np.int64),
            units=np.minimum(wanted[cells] / np.maximum(offered[cells // _BINS], 1e-9), 1),
        )
