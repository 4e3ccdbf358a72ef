"""The oracle: it takes parcels, and gives a distribution of each one's deviation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from shipcast.arrays import Columns, Floats, Ints
from shipcast.domain.deviations import Deviations, View
from shipcast.enums import TableName
from shipcast.forecast.adjustment import STAGES
from shipcast.forecast.encoder import Encoder
from shipcast.forecast.ensemble import Ensemble, SharedForecaster
from shipcast.forecast.extrapolation import ExtrapolationGuard, Guards, extend_tight_promises
from shipcast.forecast.features import Encoded
from shipcast.forecast.finishing import Finishing, finish, shift_rows
from shipcast.forecast.flags import MAX_AGE_DAYS, Change, Flag
from shipcast.forecast.models.blend import Blend
from shipcast.forecast.models.hazard import Hazard
from shipcast.forecast.models.lookup import Lookup
from shipcast.forecast.models.predictors import Model
from shipcast.forecast.outcomes import day_number
from shipcast.forecast.usual_lead import UsualLead
from shipcast.settings import Reading
from shipcast.tables.ids import Ids, KnownIds

POOLED = ""
"""The key of the model of all carriers, wherever models are kept by carrier. No carrier's name is empty."""


class Forecast(NamedTuple):
    deviations: Deviations
    flags: Ints  # (rows,) of Flag


class Forecaster(Protocol):
    """What the router needs of an oracle. A backtest's simulators and the synthetic truth fit it too."""

    @property
    def own_features(self) -> Mapping[str, str]:
        """The retailer's own features that it reads, each with its kind: `number` or `text`."""

    def forecast(self, parcels: Columns, view: View = "contextual") -> Forecast: ...


@dataclass(frozen=True)
class Preprocessing:
    """What all the families that are trained on one history share."""

    cut: date  # the first day that the oracle knows nothing of
    days: Ints  # (D,) the support, consecutive; its first and last day hold the tails
    longest_lead: int  # days from order to promise, leaving out a rare few
    encoder: Encoder
    histograms: Floats  # (carriers + 1, D) the last row is for all carriers
    guards: dict[str, ExtrapolationGuard]
    catalogue: dict[TableName, pl.DataFrame]  # the tables that fill a row's blanks, as they did in training
    reading: Reading
    synthetic: bool
    tail_excess: float = 0.0  # the mean days past the support, of the parcels that arrived on its last day or later
    lookup: Lookup | None = None  # None in an oracle that was trained without one
    usual_lead: UsualLead | None = None  # of the carriers without quoted transit times, if there are any

    @property
    def outdated_after(self) -> int:
        return day_number(self.cut) + MAX_AGE_DAYS

    @cached_property
    def ids(self) -> KnownIds:
        """The carriers, locations and SKUs of the history and its tables."""
        labels, tables = self.encoder.labels, self.catalogue
        names = {"location": set(labels["location"]), "sku": set[str]()}
        names["carrier"] = {*labels["carrier"], *(service.partition(" (")[0] for service in labels["carrier"])}
        for table, column in (("locations", "location"), ("products", "sku"), ("carriers", "carrier")):
            names[column].update(*(frame[column] for name, frame in tables.items() if name == table))
        return {column: Ids(each) for column, each in names.items()}


@dataclass(frozen=True)
class Oracle:
    """`models` give distributions and `means` point forecasts. Both are by carrier, with POOLED for all others.

    `adjustments` has the hazard offsets of the carriers that have changed in the days before the cut.
    `promise_shift` is added to the log-odds that a promise is missed, and is None if it was never calibrated.
    """

    family: str
    preprocessing: Preprocessing
    models: Mapping[str, Model | Blend]
    means: Mapping[str, Model | Blend] = field(default_factory=dict)
    adjustments: dict[str, Floats] = field(default_factory=dict)
    promise_shift: float | None = None

    @property
    def own_features(self) -> Mapping[str, str]:
        return self.preprocessing.reading.features

    def age_days(self, today: date) -> int:
        return (today - self.preprocessing.cut).days

    @property
    def hazard(self) -> Hazard | None:
        """The hazard model, which all carriers share, if it serves alone or in a blend."""
        return self._distributions[0].hazard

    @property
    def changed(self) -> list[str]:
        """The carriers and locations whose forecasts are flagged RECENT_CHANGE."""
        labels, numbers = self.preprocessing.encoder.labels, self.hazard.disrupted if self.hazard else {}
        disrupted = (name for kind in numbers for at, name in enumerate(labels[kind]) if at in numbers[kind])
        return list(dict.fromkeys([*self.adjustments, *disrupted]))

    def without_guard(self) -> "Oracle":
        """The same oracle, but that it is not cautious about options outside the history."""
        guards = {name: guard.without_caution() for name, guard in self.preprocessing.guards.items()}
        return replace(self, preprocessing=replace(self.preprocessing, guards=guards))

    def forecast(self, parcels: Columns, view: View = "contextual") -> Forecast:
        """A row's forecast is the same in any batch. No day from the order's own to the support's end gets zero."""
        return self.forecast_coded(self.preprocessing.encoder.code(parcels), view)

    def forecast_coded(self, coded: Floats, view: View) -> Forecast:
        """As `forecast`, for parcels that are coded as `features.py` describes."""
        shared = self.preprocessing
        # Models know only promises from the order's day to the longest lead in the history. Any other promise does not
        # change how fast a parcel moves, so the nearest known one is forecast, and the result is shifted.
        encoded = shared.encoder.encode(coded, (0, shared.longest_lead))
        if view not in ("contextual", "mean"):
            return self._from_tables(encoded, view)
        ensemble, finishing = self._means if view == "mean" else self._distributions
        extend_tight_promises(finishing.guards, encoded)
        probabilities = ensemble.probabilities(encoded.rows, shared.days)
        overflow = finish(finishing, encoded, probabilities)
        return Forecast(Deviations(shared.days, probabilities, overflow), encoded.flags)

    @cached_property
    def shared_forecaster(self) -> SharedForecaster | None:
        """None if there is no hazard model, or the oracle has the rolling features of format 1."""
        shared, (ensemble, finishing) = self.preprocessing, self._distributions
        if ensemble.hazard_arrays is None or shared.encoder.rolling is not None:
            return None
        return SharedForecaster(
            shared.encoder.encoding,
            shared.longest_lead,
            ensemble.hazard_arrays,
            ensemble.hazard_weight,
            ensemble.has_own,
            finishing,
            len(shared.days),
        )

    def _from_tables(self, encoded: Encoded, view: View) -> Forecast:
        """By the lookup table or a histogram."""
        shared, rows, everyone = self.preprocessing, encoded.rows, len(self.preprocessing.histograms) - 1
        carrier = np.full(len(rows.day), everyone) if view == "overall" else rows.carrier
        flags = (rows.day > shared.outdated_after) * int(Flag.OUTDATED)
        if view != "overall":
            flags[carrier == everyone] |= int(Flag.POOLED)
        if view == "lookup" and shared.lookup is not None:
            probabilities = shared.lookup.probabilities(rows, shared.days)
            beyond = shift_rows(probabilities, encoded.shift)
        else:
            probabilities, beyond = shared.histograms[carrier], np.zeros(len(carrier))
            flags |= int(Flag.NO_LOOKUP) * (view == "lookup")
        overflow = beyond + probabilities[:, -1] * shared.tail_excess
        return Forecast(Deviations(shared.days, probabilities, overflow), flags)

    @cached_property
    def _means(self) -> tuple[Ensemble, Finishing]:
        return self._arranged(self.means)

    @cached_property
    def _distributions(self) -> tuple[Ensemble, Finishing]:
        """Unlike the means, these are smoothed, and follow recent changes."""
        ensemble, finishing = self._arranged(self.models)
        disrupted = ensemble.hazard.disrupted if ensemble.hazard else {}
        for carrier, name in enumerate([*self.preprocessing.encoder.labels["carrier"], POOLED]):
            finishing.offsets[carrier] = self.adjustments.get(name, 0.0)
        for flags, changed, why in (
            (finishing.carrier_flags, disrupted.get("carrier", []), Change.CARRIER_DISRUPTED),
            (finishing.location_flags, disrupted.get("location", []), Change.LOCATION_DISRUPTED),
            (finishing.carrier_flags, np.flatnonzero(finishing.offsets.any(axis=1)).tolist(), Change.CARRIER_ADJUSTED),
        ):
            flags[changed] |= int(Flag.RECENT_CHANGE) | int(why)
        return ensemble, finishing._replace(prior=self.preprocessing.histograms[-1])

    def _arranged(self, models: Mapping[str, Model | Blend]) -> tuple[Ensemble, Finishing]:
        shared, labels = self.preprocessing, self.preprocessing.encoder.labels
        names = [*(name if name in models else POOLED for name in labels["carrier"]), POOLED]
        ensemble = Ensemble([models[name] for name in names], len(shared.encoder.names))
        return ensemble, Finishing(
            first_day=int(shared.days[0]),
            tail_excess=float(shared.tail_excess),
            outdated_after=shared.outdated_after,
            calibration=ensemble.calibration,
            guards=Guards.of([shared.guards.get(name) for name in names]),
            prior=np.zeros(0),
            offsets=np.zeros((len(names), STAGES)),
            carrier_flags=np.array([int(Flag.POOLED) * (name == POOLED) for name in names]),
            location_flags=np.zeros(len(labels["location"]) + 1, np.int64),
        )
