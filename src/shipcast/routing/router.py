"""Orders in, plans out: the network, an oracle and a policy together. Backtests and live routing both run this."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from shipcast.arrays import Ints
from shipcast.domain.deviations import Deviations, View
from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import PricedOrder
from shipcast.errors import ShipcastError
from shipcast.forecast.oracle import Oracle, flag_names
from shipcast.network.network import Network, Quote, Stock, Unroutable
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.state import Ledger
from shipcast.optimisation.planner import PlanResult, Policy, too_large
from shipcast.routing.explain import explain
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.settings import Routing

BATCH = 256


def plan_together(policy: Policy, orders: Sequence[PricedOrder], cache: ForecastCache | None) -> list[PlanResult]:
    """Plans independent orders side by side, so that each round of their forecasts is one batch.

    `orders` match the quotes of `cache`. A plan's `seconds` leave the forecasts out.
    """
    steps = [policy.steps(order) for order in orders]
    results: dict[int, PlanResult] = {}
    seconds = [0.0] * len(orders)
    answers: dict[int, Deviations | None] = dict.fromkeys(range(len(orders)))
    while answers:
        requests: list[tuple[int, Ints]] = []
        for at, answer in answers.items():
            started = time.perf_counter()
            try:
                requests.append((at, next(steps[at]) if answer is None else steps[at].send(answer)))
            except StopIteration as done:
                results[at] = done.value
            seconds[at] += time.perf_counter() - started
        forecasts = cache.get(requests) if cache is not None else []
        answers = {at: forecast.deviations for (at, _), forecast in zip(requests, forecasts, strict=True)}
    return [_finished(results[at], seconds[at], at, cache) for at in range(len(orders))]


def _finished(result: PlanResult, seconds: float, at: int, cache: ForecastCache | None) -> PlanResult:
    plan, allocation = result
    parcels = plan.parcels
    if allocation is not None and cache is not None:
        flags = cache.get([(at, allocation.options)])[0].flags.tolist()
        parcels = tuple(replace(parcel, flags=flag_names(each)) for parcel, each in zip(parcels, flags, strict=True))
    return PlanResult(replace(plan, parcels=parcels, seconds=seconds), allocation)


def _with_the_orders_faults(plan: Plan, quote: Quote) -> Plan:
    """Causes that the priced order does not show."""
    causes = [f"unknown SKU {sku}: shortfall of {units}" for sku, units in quote.unknown.items()]
    if plan.status == "unroutable" and not quote.order.has_destination:
        causes.append("unknown destination: the order has no destination_zip and no coordinates")
    if not causes:
        return plan
    return replace(
        plan, reason="; ".join(filter(None, (*causes, plan.reason))), shortfall={**plan.shortfall, **quote.unknown}
    )


@dataclass(frozen=True)
class Router:
    """`notes` are added to every plan."""

    network: Network
    oracle: Oracle | None
    routing: Routing
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.oracle is None and Policy(self.routing).view is not None:
            raise ShipcastError(
                f"The method {self.routing.method} needs a model. Run `shipcast retrain DATA`, or choose greedy, "
                "on-time-greedy or fewest-parcels."
            )

    def route(
        self, orders: Iterable[ResolvedOrder | Rejected], *, independent: bool = False, explained: bool = False
    ) -> Iterator[Plan]:
        """Unless `independent`, each order draws down the stock, capacity and carrier limits of those after it."""
        ledger, waiting = None if independent else self.network.new_ledger(), iter(orders)
        while batch := list(islice(waiting, BATCH if independent else 1)):
            yield from self.route_batch(batch, ledger=ledger, explained=explained)

    def route_batch(
        self,
        orders: Sequence[ResolvedOrder | Rejected],
        *,
        ledger: Ledger | None = None,
        stock: Stock | None = None,
        explained: bool = False,
    ) -> list[Plan]:
        """All of `orders` see the same supply. Their plans are entered in `ledger`."""
        found = [self._quote(order, ledger, stock) for order in orders]
        quotes = [quote for quote in found if isinstance(quote, Quote)]
        policy = Policy(self.routing)
        cache = self._cache(quotes, policy.view)
        results = plan_together(policy, [quote.priced for quote in quotes], cache)

        plans = []
        for quote, (plan, allocation) in zip(quotes, results, strict=True):
            if allocation is not None and explained:
                plan = replace(plan, explanation=self._explain(quote, PlanResult(plan, allocation)))
            if allocation is not None and ledger is not None:
                self.network.take(quote, allocation, ledger)
            plans.append(replace(_with_the_orders_faults(plan, quote), notes=(*plan.notes, *quote.notes, *self.notes)))
        planned = iter(plans)
        return [next(planned) if isinstance(quote, Quote) else quote for quote in found]

    def _quote(self, order: ResolvedOrder | Rejected, ledger: Ledger | None, stock: Stock | None) -> Quote | Plan:
        if isinstance(order, Rejected):
            return Plan(order.order_id, "invalid", reason=order.reason)
        if reason := too_large(len(order.lines), sum(order.lines.values())):
            return Plan(order.order_id, "invalid", reason=reason)
        try:
            return self.network.quote(order, ledger, stock, known_only=self.routing.partial)
        except Unroutable as error:
            return Plan(order.order_id, "unroutable", reason=str(error))

    def _cache(self, quotes: Sequence[Quote], view: View | None) -> ForecastCache | None:
        if self.oracle is None or view is None:
            return None
        return ForecastCache(self.network, quotes, self.oracle, view, self.oracle.preprocessing.reading.features)

    def _explain(self, quote: Quote, result: PlanResult) -> dict[str, Any]:
        caches = {view: self._cache([quote], view) for view in (None, Policy(self.routing).view, "contextual")}

        def plan(order: PricedOrder, routing: Routing) -> PlanResult:
            return plan_together(Policy(routing), [order], caches[Policy(routing).view])[0]

        def forecast(options: Ints) -> Deviations | None:
            cache = caches["contextual"]
            return None if cache is None else cache.get([(0, options)])[0].deviations

        return explain(quote.priced, result, self.routing, plan, forecast)
