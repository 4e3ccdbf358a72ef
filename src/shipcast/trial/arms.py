"""Gives each order to an arm of a trial, and plans it as both arms would."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Literal, NamedTuple

from shipcast.domain.plan import Plan
from shipcast.enums import Method
from shipcast.errors import ShipcastError
from shipcast.network.limits import Charger
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.state import NetworkState
from shipcast.routing.decision import Decision, Planned
from shipcast.routing.explain import explain
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.router import BATCH, Router

if TYPE_CHECKING:
    from shipcast.routing.look_ahead.prices import OrderPrices

Arm = Literal["champion", "control"]
ARMS: tuple[Arm, Arm] = ("champion", "control")


@dataclass(frozen=True)
class Trial:
    """The champion gets `share` of the orders, and the method `control` the rest. A share of 0 is a shadow run."""

    share: float
    control: Method
    salt: str

    def __post_init__(self) -> None:
        if not 0 <= self.share <= 1:
            raise ShipcastError(f"A trial's share must lie between 0 and 1, and is {self.share}. For 10%, give 0.1.")

    def arm(self, order_id: str) -> Arm:
        """An order that the champion gets at one share stays with it at any larger one."""
        digest = hashlib.sha256(f"{self.salt}:{order_id}".encode(errors="backslashreplace")).digest()
        return "champion" if int.from_bytes(digest[:6]) < self.share * 2**48 else "control"

    def chance(self, arm: Arm) -> float:
        return self.share if arm == "champion" else 1 - self.share


class Routed(NamedTuple):
    """The decision that ships, and the router that made it. In a trial, `other` is the other arm's decision."""

    router: Router
    decision: Decision
    arm: Arm | None = None
    other: Decision | None = None

    def plan(self, explained: bool = False, prices: "OrderPrices | None" = None) -> Plan:
        """`prices` are those at which the champion was charged for later orders."""
        if not explained:
            return self.decision.plan
        return explain(self.router, self.decision, prices=None if self.arm == "control" else prices)


def route_orders(
    router: Router,
    trial: Trial | None,
    orders: Iterable[ResolvedOrder | Rejected],
    state: NetworkState,
    *,
    independent: bool = False,
    charger: Charger | None = None,
) -> Iterator[Routed]:
    """As `Router.route`. Both arms see the same stock and load, and only the champion looks ahead."""
    if trial is None:
        decisions = router.route(orders, state, independent=independent, charger=charger)
        yield from (Routed(router, decision) for decision in decisions)
        return
    control, waiting = router.with_routing(method=trial.control), iter(orders)
    while batch := list(islice(waiting, BATCH if independent else 1)):
        ours = list(router.route(batch, state, independent=True, charger=charger))
        for champions, controls in zip(ours, control.replan([_uncharged(each) for each in ours]), strict=True):
            if (arm := trial.arm(champions.plan.order_id or "")) == "champion":
                routed = Routed(router, champions, arm, controls)
            else:
                routed = Routed(control, controls, arm, champions)
            if not independent and isinstance(routed.decision, Planned):
                state.take_out(routed.decision.draws())
            yield routed


def _uncharged(decision: Decision) -> Decision:
    if decision.cache is None or (quote := decision.cache.quote).priced.charges is None:
        return decision
    return decision._replace(cache=ForecastCache(quote.uncharged()))
