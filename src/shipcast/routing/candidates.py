"""Candidate plans for the orders of a wave. All are costed in the state in which the wave began."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import Allocation
from shipcast.network.limits import Limit, ShadowPrices, commitments, units_left, usage
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.quote import Quote
from shipcast.network.state import Draw, NetworkState
from shipcast.routing.decision import Planned
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.router import Router
from shipcast.routing.workers import in_batches


class Candidate(NamedTuple):
    """One plan for one order of a wave, with what it takes of the limits."""

    plan: Plan
    allocation: Allocation  # on the options of the order's quote
    draws: list[Draw]
    usage: dict[Limit, int]
    limits: dict[Limit, int]  # the units that are left of those, and of the commitments that the order could help meet

    @property
    def cost(self) -> float:
        assert self.plan.objective is not None
        return self.plan.objective


@dataclass(frozen=True)
class Candidates:
    """The source of a wave's candidates. `router` ships only whole orders, and `state` never changes."""

    router: Router
    state: NetworkState
    orders: Sequence[ResolvedOrder | Rejected]
    workers: int

    def cheapest(
        self, orders: Iterable[int], prices: ShadowPrices | None = None, deadline: float = np.inf
    ) -> Iterator[Candidate | Plan]:
        """Each order's best plan on its own, or why it has none. It ends early at the deadline."""
        for found in in_batches(partial(self._cheapest, prices, deadline), orders, self.workers):
            yield found
            if time.perf_counter() > deadline:
                return

    def _cheapest(self, prices: ShadowPrices | None, deadline: float, batch: list[int]) -> list[Candidate | Plan]:
        router = self.router
        if prices is not None:  # A hard order is priced again and again, and must not take all the time that is left.
            share = max((deadline - time.perf_counter()) / 50, 0.01)
            router = router.with_routing(time_limit=min(router.routing.time_limit, share))
        decisions = router.route((self.orders[at] for at in batch), self.state, independent=True, charger=prices)
        return [self.of(each) if isinstance(each, Planned) else each.plan for each in decisions]

    def of(self, decision: Planned) -> Candidate:
        """From a decision that was made in `state`."""
        plan, cache, allocation = decision
        used = usage(draws := cache.quote.draws(allocation), self.state.network)
        limits = units_left([*used, *commitments(cache.quote)], cache.quote)
        return Candidate(plan, allocation, draws, used, limits)

    def quote(self, order: int, prices: ShadowPrices | None = None) -> ForecastCache:
        cache = self.router.quote(self.orders[order], self.state, prices)
        assert isinstance(cache, ForecastCache), "an order with a plan has a quote"
        return cache

    def adopted(self, order: int, quote: Quote, allocation: Allocation) -> Candidate:
        """A plan that was made on a `quote` in a later state, which has only some of the order's options."""
        cache = self.quote(order)
        return self.of(self.router.adopt(cache, cache.quote.same_as(allocation, quote)))
