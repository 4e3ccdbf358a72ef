"""Forecasts for the parcels that quoted orders could have. They are made on demand, in batches, and only once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from shipcast.domain.deviations import Deviations, View
from shipcast.domain.priced_order import PricedOrder
from shipcast.forecast.oracle import Forecast, Forecaster, Oracle
from shipcast.network.option_features import ParcelKinds, describe_parcels, split_by_lead_sku
from shipcast.network.quote import Quote
from shipcast.routing.coded_options import coder_for


class _Store:
    """One forecaster's forecasts for one order, in one view."""

    def __init__(self, forecaster: Forecaster, options: int, skus: int) -> None:
        self.forecaster = forecaster  # held so that no other object can take over its id
        self._row = np.full((options, skus), -1, np.int32)
        self._forecast: Forecast | None = None

    def __len__(self) -> int:
        return 0 if self._forecast is None else len(self._forecast.flags)

    def missing(self, kinds: ParcelKinds) -> ParcelKinds:
        return kinds.take(self._row[kinds] < 0)

    def add(self, kinds: ParcelKinds, new: Forecast) -> None:
        self._row[kinds] = len(self) + np.arange(len(new.flags))
        if (old := self._forecast) is not None:
            new = Forecast(Deviations.concatenate([old.deviations, new.deviations]), np.append(old.flags, new.flags))
        self._forecast = new

    def get(self, kinds: ParcelKinds) -> Forecast:
        assert self._forecast is not None, "no request is empty"
        rows = self._row[kinds]
        return Forecast(self._forecast.deviations[rows], self._forecast.flags[rows])


class ForecastCache:
    """A quote with every forecast that has been made for it, so that it can be planned again at little cost."""

    def __init__(self, quote: Quote) -> None:
        self.quote = quote
        self._stores: dict[tuple[int, View], _Store] = {}

    def __len__(self) -> int:
        """How many forecasts have been made."""
        return sum(map(len, self._stores.values()))

    @cached_property
    def by_lead_sku(self) -> tuple[PricedOrder, ParcelKinds]:
        return split_by_lead_sku(self.quote)

    def _store(self, forecaster: Forecaster, view: View) -> _Store:
        if (key := (id(forecaster), view)) not in self._stores:
            self._stores[key] = _Store(forecaster, *self.quote.priced.ship_cost.shape)
        return self._stores[key]


def forecast_together(
    requests: Sequence[tuple[ForecastCache, ParcelKinds]], forecaster: Forecaster, view: View
) -> list[Forecast]:
    """Answers each request, and forecasts whatever is not cached in a single batch."""
    stores = [cache._store(forecaster, view) for cache, _ in requests]
    missing = [
        (store, cache.quote, new)
        for store, (cache, kinds) in zip(stores, requests, strict=True)
        if len((new := store.missing(kinds)).option)
    ]
    if missing:
        deviations, flags = _forecast([(quote, new) for _, quote, new in missing], forecaster, view)
        start = 0
        for store, _, new in missing:
            rows = slice(start, start + len(new.option))
            store.add(new, Forecast(deviations[rows], flags[rows]))
            start = rows.stop
    return [store.get(kinds) for store, (_, kinds) in zip(stores, requests, strict=True)]


def _forecast(requests: Sequence[tuple[Quote, ParcelKinds]], forecaster: Forecaster, view: View) -> Forecast:
    if not isinstance(forecaster, Oracle):
        return forecaster.forecast(describe_parcels(requests, forecaster.own_features), view)
    coder = coder_for(forecaster, requests[0][0].network)
    coded = [coder.code(*request) for request in requests]
    return coder.oracle.forecast_coded(coded[0] if len(coded) == 1 else np.concatenate(coded), view)
