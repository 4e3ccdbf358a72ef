"""Forecasts for the options of quoted orders: made on demand, in batches, and never twice."""

from collections.abc import Mapping, Sequence

import numpy as np

from shipcast.arrays import Ints
from shipcast.domain.deviations import Deviations, View
from shipcast.forecast.oracle import Forecast, Forecaster
from shipcast.network.network import Network, Quote
from shipcast.network.option_features import describe_options


class ForecastCache:
    """One forecaster's view of the options of `quotes`, which requests name by their position."""

    def __init__(
        self, network: Network, quotes: Sequence[Quote], forecaster: Forecaster, view: View, features: Mapping[str, str]
    ) -> None:
        self._network, self._quotes, self._forecaster, self._features = network, quotes, forecaster, features
        self._view: View = view
        self._row = [np.full(len(quote.priced), -1) for quote in quotes]
        self._known: list[Forecast | None] = [None] * len(quotes)
        self.forecast_options = 0

    def get(self, requests: Sequence[tuple[int, Ints]]) -> list[Forecast]:
        """For each (quote, options). A quote may be named once."""
        missing = [(at, new) for at, options in requests if len(new := options[self._row[at][options] < 0])]
        if missing:
            parcels = describe_options(self._network, [(self._quotes[at], new) for at, new in missing], self._features)
            deviations, flags = self._forecaster.forecast(parcels, self._view)
            self.forecast_options += len(flags)
            start = 0
            for at, new in missing:
                rows = slice(start, start + len(new))
                self._add(at, new, Forecast(deviations[rows], flags[rows]))
                start += len(new)
        return [self._take(at, options) for at, options in requests]

    def _add(self, at: int, options: Ints, new: Forecast) -> None:
        if (old := self._known[at]) is not None:
            probabilities = np.concatenate([old.deviations.probabilities, new.deviations.probabilities])
            new = Forecast(Deviations(new.deviations.days, probabilities), np.concatenate([old.flags, new.flags]))
        self._row[at][options] = np.arange(len(new.flags) - len(options), len(new.flags))
        self._known[at] = new

    def _take(self, at: int, options: Ints) -> Forecast:
        known, rows = self._known[at], self._row[at][options]
        assert known is not None, "no request is empty"
        return Forecast(known.deviations[rows], known.flags[rows])
