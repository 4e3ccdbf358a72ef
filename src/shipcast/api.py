"""The Python API: a champion and a network, loaded once, that route orders and forecast parcels."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any, Self

import polars as pl

from shipcast.domain.plan import Parcel, Plan
from shipcast.enums import CONFIDENCE, Method
from shipcast.errors import ShipcastError
from shipcast.forecast.batch_predict import RowForecasts, read_rows
from shipcast.ingest.reader.cells import to_frame
from shipcast.network.orders import ResolvedOrder
from shipcast.network.state import NetworkState, Stock
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.optimisation.planner import GRACE_SECONDS
from shipcast.routing.loading import LoadedModel, LoadedNetwork, load_model, load_network, standing_notes
from shipcast.routing.look_ahead.charger import LookAhead, last_day
from shipcast.routing.look_ahead.demand import DemandModel
from shipcast.routing.look_ahead.scenario import stand_in
from shipcast.routing.promise import PromisedPlan, Promiser
from shipcast.routing.request import Conditions, Line, Order
from shipcast.routing.router import Router
from shipcast.settings import Settings, load_settings
from shipcast.trial.arms import Routed, Trial, route_orders
from shipcast.trial.records import Recorder

__all__ = ["Line", "Order", "Parcel", "Plan", "PromisedPlan", "Shipcast"]


class Shipcast:
    """Routes orders and forecasts parcels. Threads can share it, as it reserves nothing from one call to the next."""

    def __init__(
        self, loaded: LoadedNetwork, model: LoadedModel | None, settings: Settings, grace_seconds: float = GRACE_SECONDS
    ) -> None:
        """Use `load`."""
        self._network = loaded.network
        self._model = model
        self._settings = settings
        self._grace_seconds = grace_seconds
        self._notes = standing_notes(loaded, model, settings)
        self._history = loaded.history
        self._table_versions = loaded.versions
        self._demand: dict[Method, DemandModel] = {}

    @classmethod
    def load(
        cls,
        data: str | Path,
        *,
        model: str | None = None,
        method: Method | None = None,
        config: str | Path | None = None,
    ) -> Self:
        """`data` holds the network. `model` is an MLflow URI, and is the champion by default if `method` needs one."""
        settings = load_settings(config, Path(data))
        settings = settings.with_overrides(routing=settings.routing.with_overrides(method=method))
        network = load_network(Path(data), settings)
        needs_model = model or METHOD_SPECS[settings.routing.method].view
        return cls(network, load_model(model) if needs_model else None, settings)

    @property
    def model_version(self) -> str | None:
        return None if self._model is None else self._model.version

    def route(
        self,
        order: Order,
        *,
        method: Method | None = None,
        stock: Stock | None = None,
        explain: bool = False,
        decided_at: datetime | str | None = None,
        open_capacity: Mapping[str, int] | None = None,
        carrier_volume: Mapping[str, int] | None = None,
    ) -> Plan:
        """Plans one order.

        Args:
            order: The order.
            method: By default, the method that was loaded.
            stock: `{sku: {location: units}}`, in place of the loaded inventory.
            explain: Adds the costs by part, the runner-up and today's practice.
            decided_at: When the decision is made, or "now". By default, the order's own time.
            open_capacity: `{location: units}` that can still ship today. Other locations have their usual load.
            carrier_volume: `{carrier: units}` given today, which count toward its daily limit.
        """
        conditions = {"decided_at": decided_at, "open_capacity": open_capacity, "carrier_volume": carrier_volume}
        return self._route(order, None, explain, method, stock, **conditions)[0]

    def route_many(
        self,
        orders: Iterable[Order],
        *,
        method: Method | None = None,
        independent: bool = False,
        stock: Stock | None = None,
        decided_at: datetime | str | None = None,
        open_capacity: Mapping[str, int] | None = None,
        carrier_volume: Mapping[str, int] | None = None,
    ) -> list[Plan]:
        """Plans orders in turn, as `route` does. Unless `independent`, each uses up stock and capacity for the next."""
        state = self._state(stock, decided_at=decided_at, open_capacity=open_capacity, carrier_volume=carrier_volume)
        router, resolved = self._router(method), [self._resolve(order) for order in orders]
        ahead = None if independent else self._look_ahead(router, state, last_day(each.ordered_at for each in resolved))
        return [decision.plan for decision in router.route(resolved, state, independent=independent, prices=ahead)]

    def promise(
        self,
        order: Order,
        confidence: float = CONFIDENCE,
        *,
        max_cost: float | None = None,
        method: Method | None = None,
        stock: Stock | None = None,
        decided_at: datetime | str | None = None,
        open_capacity: Mapping[str, int] | None = None,
        carrier_volume: Mapping[str, int] | None = None,
    ) -> PromisedPlan:
        """The earliest date for which the plan of `route` has all parcels in with `confidence`, and that plan.

        `max_cost` bounds the plan's fulfilment cost. The order's own `promised_date` is ignored, and the other
        arguments are those of `route`.
        """
        promiser = Promiser(self._router(method), confidence, max_cost)
        state = self._state(stock, decided_at=decided_at, open_capacity=open_capacity, carrier_volume=carrier_volume)
        resolved = self._resolve(order, needs_promise=False)
        return promiser.promise(resolved, state, self._look_ahead(promiser.router, state))

    def forecast(self, rows: Iterable[Mapping[str, Any]] | pl.DataFrame) -> list[dict[str, Any]]:
        """Forecasts records or a frame in the columns of `shipments`, as `shipcast forecast --json` does."""
        if self._model is None:
            raise ShipcastError("No model is loaded. Load with `model=`, or with a method that forecasts.")
        oracle, frame = self._model.oracle, to_frame(rows)
        if not frame.height:
            return []
        return list(RowForecasts.of(oracle, read_rows(frame, oracle)).records())

    def _route(
        self,
        order: Order,
        trial: Trial | None,
        explain: bool,
        method: Method | None,
        stock: Stock | None,
        **conditions: object,
    ) -> tuple[Plan, Routed]:
        router, state = self._router(method), self._state(stock, **conditions)
        ahead = self._look_ahead(router, state)
        (routed,) = route_orders(router, trial, [self._resolve(order)], state, independent=True, prices=ahead)
        return routed.plan(explain, ahead.prices if ahead else None), routed

    def _recorder(self, trial: Trial | None) -> Recorder:
        return Recorder(self._settings.routing.method, self.model_version, self._table_versions, trial)

    def _router(self, method: Method | None) -> Router:
        oracle = None if self._model is None else self._model.oracle
        return Router(oracle, self._settings.routing.with_overrides(method=method), self._notes, self._grace_seconds)

    def _look_ahead(self, router: Router, state: NetworkState, until: date | None = None) -> LookAhead | None:
        demand = self._demand_model(router)
        return None if demand is None else LookAhead(demand, state, until)

    def _demand_model(self, router: Router) -> DemandModel | None:
        if self._history is None:
            return None
        if (method := stand_in(router)) not in self._demand:
            self._demand.setdefault(method, DemandModel(self._history, self._network, router))
        return self._demand[method]

    def _prepare(self, days: Iterable[date]) -> None:
        """Learns the demand of some days, if routing looks ahead, before an order has to wait for that."""
        can_route = self._model is not None or METHOD_SPECS[self._settings.routing.method].view is None
        if can_route and (demand := self._demand_model(self._router(None))):
            for day in days:
                demand.prepare(day)

    def _state(self, stock: Stock | None, **conditions: object) -> NetworkState:
        return NetworkState(self._network, stock=stock, **dict(Conditions.checked(**conditions)))

    def _resolve(self, order: Order, needs_promise: bool = True) -> ResolvedOrder:
        if not isinstance(order, Order):
            raise TypeError(
                f"An order must be a shipcast.Order, not {type(order).__name__}. Make one with Order(**fields)."
            )
        try:
            resolved = order.resolve(self._settings, self._network.home_country, needs_promise)
            kinds = self._settings.features if self._model is None else self._model.oracle.own_features
            for name, value in order.features.items():
                if name not in kinds or not isinstance(value, (str if kinds[name] == "text" else float, type(None))):
                    raise ValueError(f"features.{name} is unknown or of the wrong kind; the features are {kinds}")
        except ValueError as error:
            raise ShipcastError(f"Order {order.order_id}: {error}.") from error
        return resolved
