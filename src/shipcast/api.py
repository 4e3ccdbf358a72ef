"""The Python API: a champion and a network, loaded once, that route orders and forecast parcels."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any, Self

import polars as pl

from shipcast.dispatch.dispatcher import Dispatcher, needs_model
from shipcast.domain.plan import Parcel, Plan
from shipcast.domain.promised_plan import Offer, PromisedPlan
from shipcast.enums import CONFIDENCE, Method
from shipcast.errors import ShipcastError
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.state import Stock
from shipcast.routing.loading import LoadedModel, load_model, load_network
from shipcast.routing.request import Line, Order, read_time
from shipcast.settings import load_settings

__all__ = ["Line", "Offer", "Order", "Parcel", "Plan", "PromisedPlan", "Shipcast"]


class Shipcast:
    """Routes orders and forecasts parcels. Threads can share it, as it reserves nothing from one call to the next."""

    def __init__(self, dispatcher: Dispatcher, model: LoadedModel | None) -> None:
        """Use `load`."""
        self._dispatcher = dispatcher
        self._model = model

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
        loaded = load_model(model) if model or needs_model(settings.routing.method) else None
        return cls(Dispatcher.of(network, loaded, settings), loaded)

    @property
    def model_version(self) -> str | None:
        return self._dispatcher.model_version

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
        dispatcher = self._dispatcher.for_method(method)
        state = dispatcher.state(
            stock, decided_at=decided_at, open_capacity=open_capacity, carrier_volume=carrier_volume
        )
        return dispatcher.route_one(dispatcher.resolve(_checked(order)), state, explain=explain).plan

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
        """Plans orders in turn, as `route` does. Unless `independent`, each uses up stock and capacity for the next.

        An order for which `route` would raise gets an `invalid` plan with the reason, and the others go on.
        """
        dispatcher = self._dispatcher.for_method(method)
        state = dispatcher.state(
            stock, decided_at=decided_at, open_capacity=open_capacity, carrier_volume=carrier_volume
        )
        resolved = [self._resolve_or_reject(_checked(order)) for order in orders]
        return [answer.plan for answer in dispatcher.route(resolved, state, independent=independent)]

    def promise(
        self,
        order: Order,
        confidence: float = CONFIDENCE,
        *,
        max_cost: float | None = None,
        menu: bool = False,
        method: Method | None = None,
        stock: Stock | None = None,
        decided_at: datetime | str | None = None,
        open_capacity: Mapping[str, int] | None = None,
        carrier_volume: Mapping[str, int] | None = None,
    ) -> PromisedPlan:
        """The earliest date for which the plan of `route` has all parcels in with `confidence`, and that plan.

        `max_cost` bounds the plan's fulfilment cost. `menu` adds the `offers`: the earliest date that any plan keeps,
        and each later and cheaper one. The order's own `promised_date` is ignored, and the other arguments
        are those of `route`.
        """
        dispatcher = self._dispatcher.for_method(method)
        state = dispatcher.state(
            stock, decided_at=decided_at, open_capacity=open_capacity, carrier_volume=carrier_volume
        )
        resolved = dispatcher.resolve(_checked(order), needs_promise=False)
        return dispatcher.promise(resolved, state, confidence, max_cost, menu).plan

    def forecast(
        self, rows: Iterable[Mapping[str, Any]] | pl.DataFrame, *, at: datetime | date | str | None = None
    ) -> list[dict[str, Any]]:
        """Forecasts records or a frame in the columns of `shipments`, as `shipcast forecast --json` does.

        With `at`, a time or "now", each forecast is given its row's `shipped_at` and `delivered_at` before then.
        """
        if self._model is None:
            raise ShipcastError("No model is loaded. Load with `model=`, or with a method that forecasts.")
        return self._model.forecast(rows, self._dispatcher.network, None if at is None else read_time(at))

    def _resolve_or_reject(self, order: Order) -> ResolvedOrder | Rejected:
        try:
            return self._dispatcher.resolve(order)
        except ShipcastError as error:
            return Rejected(order.order_id, str(error))


def _checked(order: object) -> Order:
    if not isinstance(order, Order):
        raise TypeError(
            f"An order must be a shipcast.Order, not {type(order).__name__}. Make one with Order(**fields)."
        )
    return order
