"""What the router decides for an order: a plan with what it was made from, or the reason why there is none."""

from typing import NamedTuple

import numpy as np

from shipcast.domain.deviations import Deviations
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


class Refused(NamedTuple):
    """A decision that ships nothing, and whose plan says why. It has no `cache` if the order could not be quoted."""

    plan: Plan
    cache: ForecastCache | None = None


Decision = Planned | Refused


def chance_of_all(allocation: Allocation, deviations: Deviations) -> float:
    """The chance that all of a plan's parcels are in by the promise. `deviations` has a row for each.

    The boxes on one option arrive together, and different options are independent.
    """
    first_boxes = np.unique(allocation.options, return_index=True)[1]
    return float(deviations.expect(deviations.days <= 0)[first_boxes].prod())
