"""The Python API: a champion and a network, loaded once, that route orders and forecast parcels."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import polars as pl

from shipcast.data.dataset import read_frame
from shipcast.data.reader.cells import to_frame
from shipcast.data.schema import TO_FORECAST
from shipcast.domain.plan import Parcel, Plan
from shipcast.enums import Method
from shipcast.errors import ShipcastError
from shipcast.forecast.batch_predict import RowForecasts
from shipcast.network.network import Network, Stock
from shipcast.network.orders import ResolvedOrder
from shipcast.optimisation.planner import Policy
from shipcast.routing.loading import LoadedModel, load_model, load_network, standing_notes
from shipcast.routing.request import Line, Order
from shipcast.routing.router import Router
from shipcast.settings import Settings, load_settings

__all__ = ["Line", "Order", "Parcel", "Plan", "Shipcast"]


class Shipcast:
    """Safe to share between threads. It reserves nothing: every order is quoted against the same stock."""

    def __init__(self, network: Network, notes: Sequence[str], model: LoadedModel | None, settings: Settings) -> None:
        """Use `load`."""
        self._network, self._model, self._settings = network, model, settings
        self._notes = standing_notes(notes, model, settings)

    @classmethod
    def load(
        cls,
        data: str | Path,
        *,
        model: str | None = None,
        method: Method | None = None,
        config: str | Path | None = None,
    ) -> Self:
        """`data` holds the network. `model` is an MLflow URI: by default the champion, if `method` needs one."""
        settings = load_settings(config, Path(data))
        settings = settings.with_overrides(routing=settings.routing.with_overrides(method=method))
        network = load_network(Path(data), settings)
        return cls(*network, load_model(model) if model or Policy(settings.routing).view else None, settings)

    @property
    def model_version(self) -> str | None:
        return None if self._model is None else self._model.version

    def route(
        self, order: Order, *, method: Method | None = None, stock: Stock | None = None, explain: bool = False
    ) -> Plan:
        """`stock`, as `{sku: {location: units}}`, replaces the loaded inventory for this order."""
        return self._router(method).route_batch([self._resolve(order)], stock=stock, explained=explain)[0]

    def route_many(
        self, orders: Iterable[Order], *, method: Method | None = None, independent: bool = False
    ) -> list[Plan]:
        """Unless `independent`, each order draws down the stock and capacity of those after it, within this call."""
        return list(self._router(method).route([self._resolve(order) for order in orders], independent=independent))

    def forecast(self, rows: Iterable[Mapping[str, Any]] | pl.DataFrame) -> list[dict[str, Any]]:
        """For records or a frame in the columns of `shipments`: a record each, as `shipcast forecast --json`
        prints them.
        """
        if self._model is None:
            raise ShipcastError("No model is loaded. Load with `model=`, or with a method that forecasts.")
        oracle, frame = self._model.oracle, to_frame(rows)
        return (
            list(RowForecasts.of(oracle, read_frame(frame, TO_FORECAST, oracle.preprocessing.reading)).records())
            if frame.height
            else []
        )

    def _router(self, method: Method | None) -> Router:
        oracle = None if self._model is None else self._model.oracle
        return Router(self._network, oracle, self._settings.routing.with_overrides(method=method), self._notes)

    def _resolve(self, order: Order) -> ResolvedOrder:
        if not isinstance(order, Order):
            raise TypeError(
                f"An order must be a shipcast.Order, not {type(order).__name__}. Make one with Order(**fields)."
            )
        try:
            resolved = order.resolve(self._settings.timezone)
            kinds = (
                self._settings.features if self._model is None else self._model.oracle.preprocessing.reading.features
            )
            for name, value in order.features.items():
                if name not in kinds or not isinstance(value, (str if kinds[name] == "text" else float, type(None))):
                    raise ValueError(f"features.{name} is unknown or of the wrong kind; the features are {kinds}")
        except ValueError as error:
            raise ShipcastError(f"Order {order.order_id}: {error}.") from error
        return resolved
