"""The dispatcher: it owns the router, the look-ahead, the trial, the log and the ledger, and decides orders."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from shipcast.dispatch.answer import Answer
from shipcast.dispatch.draft import Booking, Draft
from shipcast.domain.notes import Note
from shipcast.domain.plan import Plan
from shipcast.domain.promised_plan import PromisedPlan
from shipcast.enums import CONFIDENCE, Method, TableName
from shipcast.errors import ShipcastError
from shipcast.forecast.oracle import Forecaster
from shipcast.ledger.entries import utc_text
from shipcast.ledger.errors import LedgerAway
from shipcast.network.network import Network
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.state import NetworkState, Stock
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.optimisation.planner import GRACE_SECONDS
from shipcast.routing.decision import Decision, Refused
from shipcast.routing.loading import LoadedModel, LoadedNetwork, standing_notes
from shipcast.routing.look_ahead.charger import LookAhead, last_day
from shipcast.routing.look_ahead.demand import DemandModel
from shipcast.routing.look_ahead.history import OrderHistory
from shipcast.routing.look_ahead.sample import stand_in
from shipcast.routing.promise import Promiser
from shipcast.routing.request import Conditions, Order
from shipcast.routing.rescue import PresentPlan, Rescue, Rescuer
from shipcast.routing.router import Router
from shipcast.routing.wave import Wave, plan_wave
from shipcast.routing.workers import in_batches
from shipcast.settings import Settings
from shipcast.trial.arms import Routed, Trial, route_orders
from shipcast.trial.records import Recorder
from shipcast.trial.writer import DecisionLog

if TYPE_CHECKING:
    from shipcast.ledger.book import Ledger

Orders = Iterable[ResolvedOrder | Rejected]


@dataclass(frozen=True)
class Dispatcher:
    """Decides orders on one network, by the method of `settings.routing`.

    What earlier orders have used is in the state that each call is given, so threads can share a dispatcher.

    Attributes:
        oracle: Only the methods that forecast, and promises, need one.
        notes: They go on every plan.
        history: The recent orders from which it looks ahead. Without them it does not.
        trial: Gives some orders to a control, which does not look ahead.
        log: Gets a record of each decision, which names the `model_version` and the `table_versions`.
        ledger: Lone orders and promises see what it holds. `Reservations` adds to it.
        grace_seconds: How long past the time limit it may look for any plan at all.
        workers: The processes that independent orders and waves may use.
    """

    network: Network
    settings: Settings
    oracle: Forecaster | None = None
    notes: tuple[Note, ...] = ()
    history: OrderHistory | None = None
    trial: Trial | None = None
    log: DecisionLog | None = None
    ledger: "Ledger | None" = None
    model_version: str | None = None
    table_versions: Mapping[TableName, str] = field(default_factory=dict)
    grace_seconds: float = GRACE_SECONDS
    workers: int = 1
    # What has been learned of later orders, by the method that costs them. `for_method` passes it on.
    _demand: dict[Method, DemandModel] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls,
        tables: LoadedNetwork,
        model: LoadedModel | None,
        settings: Settings,
        notes: Sequence[Note] = (),
        **options: Any,
    ) -> Self:
        """The dispatcher for loaded tables and a model. Its plans say what those assume, after the given `notes`."""
        return cls(
            tables.network,
            settings,
            oracle=None if model is None else model.oracle,
            notes=(*notes, *standing_notes(tables, model, settings)),
            history=tables.history,
            model_version=None if model is None else model.version,
            table_versions=tables.versions,
            **options,
        )

    @cached_property
    def router(self) -> Router:
        """The champion's router. Raises if its method needs a model and there is none."""
        return Router(self.oracle, self.settings.routing, self.notes, self.grace_seconds)

    @property
    def lacks_model(self) -> bool:
        """Whether it cannot route until there is a model."""
        return self.oracle is None and needs_model(self.settings.routing.method, self.trial)

    def for_method(self, asked: Method | None) -> Self:
        """The dispatcher for a request that may name a method. If it is outside the trial, its plans say why."""
        champion = self.settings.routing.method
        if asked is not None and asked != champion:
            return self._outside_trial(
                asked, Note("outside_trial", "the request names its own method, so the order is outside the trial")
            )
        if self.trial and self.oracle is None and needs_model(champion):
            note = Note("outside_trial", "there is no champion yet, so the control ships, outside the trial")
            return replace(self._outside_trial(self.trial.control, note), history=None)
        return self

    def _outside_trial(self, method: Method, note: Note) -> Self:
        settings = self.settings.model_copy(update={"routing": self.settings.routing.with_overrides(method=method)})
        return replace(self, settings=settings, trial=None, notes=(*self.notes, note) if self.trial else self.notes)

    def resolve(self, order: Order, needs_promise: bool = True) -> ResolvedOrder:
        """A program's order as the router takes it. Raises ShipcastError if it cannot be used."""
        kinds = self.settings.features if self.oracle is None else self.oracle.own_features
        try:
            order.check_features(kinds, self.settings.terms)
            return order.with_defaults(self.settings).resolve(self.settings, self.network.home_country, needs_promise)
        except ValueError as error:
            raise ShipcastError(f"Order {order.order_id}: {error}.") from error

    def state(self, stock: Stock | None = None, **conditions: object) -> NetworkState:
        """A state of the network in which nothing is planned yet. `conditions` are the fields of `Conditions`."""
        checked = Conditions.checked(**conditions).with_times_in(self.settings.times_in)
        return NetworkState(self.network, stock=stock, **dict(checked))

    def decide(self, orders: Orders, state: NetworkState, *, independent: bool = False) -> Iterator[Decision]:
        """The decisions behind the answers of `route`, for a backtest to judge. They are not logged."""
        return (routed.decision for routed, _ in self._route(orders, state, independent))

    def route(
        self, orders: Orders, state: NetworkState, *, independent: bool = False, explain: bool = False
    ) -> Iterator[Answer[Plan]]:
        """Plans orders in turn, and takes each plan out of `state`. Each is logged before its answer is given.

        `independent` orders all meet the same state, and so nothing is charged for later ones.
        """

        def answers(batch: Orders) -> Iterator[Draft]:
            return (self._draft(routed, explain, ahead) for routed, ahead in self._route(batch, state, independent))

        if independent and self.workers > 1:
            return map(self.logged, in_batches(lambda batch: list(answers(batch)), orders, self.workers))
        return map(self.logged, answers(orders))

    def route_one(self, order: ResolvedOrder | Rejected, state: NetworkState, *, explain: bool = False) -> Answer[Plan]:
        """Plans an order whose state has not seen the day's other orders, and takes nothing out of it."""
        return self.logged(self.draft(order, self._beside_ledger(order, state), explain))

    def draft(
        self,
        order: ResolvedOrder | Rejected,
        state: NetworkState,
        explain: bool = False,
        ahead: LookAhead | None = None,
        is_booked: bool = False,
    ) -> Draft:
        """The plan for one order, not yet logged. It is charged as a lone order, unless `ahead` follows its file."""
        routed, ahead = self.route_alone(order, state, ahead)
        return self._draft(routed, explain, ahead, is_booked)

    def route_alone(
        self, order: ResolvedOrder | Rejected, state: NetworkState, ahead: LookAhead | None = None
    ) -> tuple[Routed, LookAhead | None]:
        """The decision behind a `draft`, with the look-ahead that charged it."""
        if (ahead := ahead or self.look_ahead(state)) is not None:
            ahead.state = state
        (routed,) = route_orders(self.router, self.trial, [order], state, independent=True, charger=ahead)
        return routed, ahead

    def wave(
        self, orders: Orders, state: NetworkState, *, seconds: float | None = None, explain: bool = False
    ) -> tuple[Wave, list[Answer[Plan]]]:
        """Plans orders together within `seconds`, and leaves `state` as it is. The answers are in the orders' order."""
        wave, drafts = self.draft_wave(orders, state, seconds, explain)
        return wave, list(map(self.logged, drafts))

    def draft_wave(
        self, orders: Orders, state: NetworkState, seconds: float | None, explain: bool, is_booked: bool = False
    ) -> tuple[Wave, list[Draft]]:
        """The plans of a `wave`, not yet logged."""
        if self.trial:
            raise ShipcastError("A trial gives each order its own arm, and a wave plans them together. Route in turn.")
        drafts: dict[int, Draft] = {}

        def keep(at: int, decision: Decision) -> None:
            drafts[at] = self._draft(Routed(self.router, decision), False, None, is_booked)

        is_kept = self.log or is_booked
        wave = plan_wave(self.router, list(orders), state, seconds, self.workers, explain, keep if is_kept else None)
        for at, plan in enumerate(wave.plans):
            if at not in drafts:
                keep(at, Refused(plan))
            drafts[at] = drafts[at]._replace(answer=Answer(plan, self.model_version))
        return wave, [drafts[at] for at in range(len(drafts))]

    def promise(
        self,
        order: ResolvedOrder | Rejected,
        state: NetworkState,
        confidence: float = CONFIDENCE,
        max_cost: float | None = None,
        menu: bool = False,
    ) -> Answer[PromisedPlan]:
        """The earliest date that the plan of `route_one` keeps with `confidence`. It is neither reserved nor logged.

        In a trial, that is the plan of the order's own arm. With `menu`, the answer also has the `offers`.
        """
        router, arm, state = self.router, None, self._beside_ledger(order, state)
        if self.trial:
            arm = self.trial.arm(order.order_id or "")
            note = Note(
                "trial_arm", f"the promise is for the plan of the trial's {arm}, so route the order under this order_id"
            )
            router = replace(router, notes=(*router.notes, note))
            if arm == "control":
                router = router.with_routing(method=self.trial.control)
        ahead = None if arm == "control" else self.look_ahead(state)
        return Answer(
            Promiser(router, confidence, max_cost).promise(order, state, ahead, menu), self.model_version, arm
        )

    def rescue(self, order: ResolvedOrder | Rejected, present: PresentPlan, state: NetworkState) -> Rescue | str | None:
        """The plan that would save an unshipped parcel, as `Rescuer.rescue` gives it. It is advice, and not logged."""
        return Rescuer(self.router).rescue(order, present, state)

    def prepare(self, days: Iterable[date]) -> None:
        """Learns the demand of some days, if it looks ahead, before an order has to wait for that."""
        if self.history is not None and not self.lacks_model:
            for day in days:
                self._demand_model(self.history).prepare(day)

    def _route(
        self, orders: Orders, state: NetworkState, independent: bool
    ) -> Iterator[tuple[Routed, LookAhead | None]]:
        """Each order as both arms decide it, with the look-ahead that has just charged it."""
        ahead = None
        if self.history is not None and not independent:
            orders = list(orders)
            ahead = self.look_ahead(state, orders)
        for routed in route_orders(self.router, self.trial, orders, state, independent=independent, charger=ahead):
            yield routed, ahead

    def look_ahead(self, state: NetworkState, in_turn: Orders | None = None) -> LookAhead | None:
        """What charges the orders `in_turn`, which end the expected demand, or else a lone order."""
        if self.history is None:
            return None
        until = None
        if in_turn is not None:
            until = last_day(order.ordered_at for order in in_turn if isinstance(order, ResolvedOrder))
        return LookAhead(self._demand_model(self.history), state, until)

    def _demand_model(self, history: OrderHistory) -> DemandModel:
        method = stand_in(self.router)
        if method not in self._demand:
            self._demand.setdefault(method, DemandModel(history, self.network, self.router))
        return self._demand[method]

    @cached_property
    def _recorder(self) -> Recorder:
        return Recorder(self.settings.routing.method, self.model_version, self.table_versions, self.trial)

    def _draft(self, routed: Routed, explain: bool, ahead: LookAhead | None, is_booked: bool = False) -> Draft:
        plan = routed.plan(explain, ahead.prices if ahead else None)
        record = self._recorder.record(routed) if self.log else None
        booking = Booking.of(routed.router, routed.decision) if is_booked else None
        return Draft(Answer(plan, self.model_version, routed.arm), record, booking)

    def logged(self, draft: Draft) -> Answer[Plan]:
        """The answer of a draft, whose record is now in the log if there is one."""
        answer, record, _ = draft
        return answer._replace(logged=self.log.append(record)) if self.log and record else answer

    def _beside_ledger(self, order: ResolvedOrder | Rejected, state: NetworkState) -> NetworkState:
        """The state with what the ledger holds for other orders. If that is away, its last known load stands in."""
        if self.ledger is None:
            return state
        notes = []
        try:
            self.ledger.catch_up()
        except LedgerAway:
            read_at = self.ledger.read_at
            since = "it holds" if read_at is None else f"was reserved after {utc_text(read_at)}"
            notes.append(Note("ledger_away", f"the ledger cannot be reached, so what {since} is not counted"))
        return state.beside(self.ledger.held(free=order.order_id), notes)


def needs_model(method: Method, trial: Trial | None = None) -> bool:
    """Whether `method`, or the control of a trial, forecasts."""
    methods = (method, trial.control) if trial else (method,)
    return any(METHOD_SPECS[each].view for each in methods)
