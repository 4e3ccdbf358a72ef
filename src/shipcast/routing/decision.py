"""What the router decides for an order: a plan with what it was made from, or the reason why there is none."""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats
from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import Allocation
from shipcast.network.quote import Quote
from shipcast.network.state import Draw
from shipcast.routing.forecast_cache import ForecastCache


class Planned(NamedTuple):
    """A decision to ship. `allocation` has a row for each of the plan's parcels, on the options of the quote."""

    plan: Plan
    cache: ForecastCache
    allocation: Allocation

    @property
    def quote(self) -> Quote:
        return self.cache.quote

    def draws(self) -> list[Draw]:
        """What the parcels take from the network."""
        return self.cache.quote.draws(self.allocation)

    def chance_of_all(self, chances: Floats) -> Floats:
        """The chance that all parcels are in, from `chances` (parcels, ...) that each one is.

        The boxes on one option arrive together, and different options are independent.
        """
        first_boxes = np.unique(self.allocation.options, return_index=True)[1]
        product: Floats = chances[first_boxes].prod(axis=0)
        return product


class Refused(NamedTuple):
    """A decision that ships nothing, and whose plan says why. It has no `cache` if the order could not be quoted."""

    plan: Plan
    cache: ForecastCache | None = None


Decision = Planned | Refused
