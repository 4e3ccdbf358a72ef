"""The oracle: it takes parcels, and gives a distribution of each one's deviation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from enum import IntFlag
from functools import cached_property
from itertools import compress
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Columns, Floats, Ints
from shipcast.data.ids import Ids, KnownIds
from shipcast.data.schema import HANDOVER_DAY
from shipcast.domain.deviations import Deviations, View
from shipcast.enums import TableName
from shipcast.forecast.adjustment import STAGES, adjust
from shipcast.forecast.extrapolation import ExtrapolationGuard
from shipcast.forecast.features import Encoder, Rows
from shipcast.forecast.models.blend import Blend
from shipcast.forecast.models.hazard import Hazard
from shipcast.forecast.models.lookup import Lookup
from shipcast.forecast.models.predictors import Model, smoothed
from shipcast.settings import Reading

POOLED = ""
"""The key of the model of all carriers, wherever models are kept by carrier. No carrier's name is empty."""
MAX_AGE_DAYS = 28
"""An oracle is outdated once four weekly runs have failed to replace it."""


class Flag(IntFlag):
    """The ways in which a forecast can be a fallback."""

    POOLED = 1  # the carrier has no model of its own
    UNSUPPORTED = 2  # the parcel is outside the carrier's history
    FILLED = 4  # a blank input took the carrier's median
    USUAL_LOAD = 8  # the open capacity was not given, and took the location's usual one
    OUTDATED = 16  # the order is more than MAX_AGE_DAYS after the oracle's cut
    RECENT_CHANGE = 32  # the carrier or location was disrupted or had just changed, and the forecast follows that
    NO_LOOKUP = 64  # the oracle has no lookup table, and the carrier's histogram stands in


def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(name.lower() for name, flag in Flag.__members__.items() if flags & flag)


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
    """

    family: str
    preprocessing: Preprocessing
    models: dict[str, Model]
    means: dict[str, Model] = field(default_factory=dict)
    adjustments: dict[str, Floats] = field(default_factory=dict)

    @property
    def own_features(self) -> Mapping[str, str]:
        return self.preprocessing.reading.features

    def age_days(self, today: date) -> int:
        return (today - self.preprocessing.cut).days

    @cached_property
    def hazard(self) -> Hazard | None:
        """The hazard model, which all carriers share, if it serves alone or in a blend."""
        members = (each.members.values() if isinstance(each, Blend) else [each] for each in self.models.values())
        return next((model for each in members for model in each if isinstance(model, Hazard)), None)

    @property
    def changed(self) -> list[str]:
        """The carriers and locations whose forecasts are flagged RECENT_CHANGE."""
        labels = self.preprocessing.encoder.labels
        disrupted = (name for kind, flags in self._disrupted.items() for name in compress(labels[kind], flags))
        return list(dict.fromkeys([*self.adjustments, *disrupted]))

    def without_guard(self) -> "Oracle":
        """The same oracle, but that it is not cautious about options outside the history."""
        guards = {name: guard.without_caution() for name, guard in self.preprocessing.guards.items()}
        return replace(self, preprocessing=replace(self.preprocessing, guards=guards))

    def forecast(self, parcels: Columns, view: View = "contextual") -> Forecast:
        """A row's forecast is the same in any batch. No day from the order's own to the support's end gets zero."""
        shared, days = self.preprocessing, self.preprocessing.days
        # Models know only promises from the order's day to the longest lead in the history. Any other promise does not
        # change how fast a parcel moves, so the nearest known one is forecast, and the result is shifted.
        ordered = parcels["ordered_at"].astype("datetime64[D]")
        promised = parcels["promised_date"].astype("datetime64[D]")
        nearest = np.maximum(ordered, np.minimum(promised, ordered + shared.longest_lead))
        shift = (nearest - promised).astype(np.int64)
        rows, carrier, filled, usual_load, handover = shared.encoder.encode({**parcels, "promised_date": nearest})
        flags = (ordered > np.datetime64(shared.cut) + MAX_AGE_DAYS) * int(Flag.OUTDATED)
        everyone = len(shared.histograms) - 1
        if view == "lookup" and shared.lookup is not None:
            flags[carrier == everyone] |= Flag.POOLED
            table, beyond = _shifted(shared.lookup.probabilities(rows, days), shift)
            return Forecast(Deviations(days, table, beyond + table[:, -1] * shared.tail_excess), flags)
        if view == "lookup":
            view, flags = "carrier", flags | Flag.NO_LOOKUP
        if view in ("carrier", "overall"):
            if view == "carrier":
                flags[carrier == everyone] |= Flag.POOLED
            histograms = shared.histograms[carrier if view == "carrier" else np.full(len(carrier), everyone)]
            return Forecast(Deviations(days, histograms, histograms[:, -1] * shared.tail_excess), flags)
        models = self.means if view == "mean" else self.models
        group = (self._own_means if view == "mean" else self._own_models)[carrier]
        probabilities: Floats = np.empty((len(carrier), len(days)))
        overflow: Floats = np.empty(len(carrier))
        for index in np.unique(group).tolist():
            name = POOLED if index < 0 else shared.encoder.labels["carrier"][index]
            at = np.flatnonzero(group == index)
            probabilities[at], overflow[at], unsupported = self._predict(name, models[name], rows.take(at), shift[at])
            flags[at[unsupported]] |= Flag.UNSUPPORTED
        flags[group < 0] |= Flag.POOLED
        flags[filled] |= Flag.FILLED
        flags[usual_load] |= Flag.USUAL_LOAD
        if view == "contextual":
            flags[self._disrupted["carrier"][rows.carrier] | self._disrupted["location"][rows.location]] |= (
                Flag.RECENT_CHANGE
            )
            earliest = rows.day
            if HANDOVER_DAY in parcels:  # a later handover than the model knows of still rules out the days before it
                earliest = np.where(
                    parcels[HANDOVER_DAY] > handover, np.maximum(parcels[HANDOVER_DAY], earliest), earliest
                )
            first = earliest - promised.astype(np.int64)
            probabilities = smoothed(probabilities, shared.histograms[-1])
            if self.adjustments and len(at := np.flatnonzero(self._offsets[carrier].any(axis=1))):
                unadjusted = Deviations(days, _not_before(probabilities[at], first[at] - days[0]), overflow[at])
                probabilities[at], overflow[at] = adjust(unadjusted, self._offsets[carrier[at]])
                flags[at] |= Flag.RECENT_CHANGE
            probabilities = _not_before(probabilities, first - days[0])
            overflow = np.maximum(overflow, first - days[-1])
        return Forecast(Deviations(days, probabilities, overflow), flags)

    def _predict(self, name: str, model: Model, rows: Rows, shift: Ints) -> tuple[Floats, Floats, Ints]:
        """One model's probabilities and overflow, shifted and guarded, and the rows that are outside its history."""
        shared, days = self.preprocessing, self.preprocessing.days
        if (guard := shared.guards.get(name)) is not None:
            rows, added = guard.with_known_slack(rows)
            shift = shift + added
        probabilities = model.probabilities(rows, days)
        overflow = probabilities[:, -1] * shared.tail_excess * (shift >= 0)
        if len(moved := np.flatnonzero(shift)):
            probabilities[moved], pushed_out = _shifted(probabilities[moved], shift[moved])
            overflow[moved] += pushed_out
        shrinkage = np.zeros(len(shift)) if guard is None else guard.shrinkage(rows)
        if guard is not None and len(outside := np.flatnonzero(shrinkage)):
            as_promised = rows._replace(lead=rows.lead - shift).take(outside)
            probabilities[outside], overflow[outside] = guard.apply(
                probabilities[outside], overflow[outside], as_promised, shrinkage[outside], days
            )
        return probabilities, overflow, np.flatnonzero((shrinkage > 0) | (shift != 0))

    @cached_property
    def _disrupted(self) -> dict[str, Bools]:
        """Whether each carrier and location, and then any new one, is disrupted."""
        labels, numbers = self.preprocessing.encoder.labels, self.hazard.disrupted if self.hazard else {}
        return {
            kind: np.isin(np.arange(len(labels[kind]) + 1), numbers.get(kind, [])) for kind in ("carrier", "location")
        }

    @cached_property
    def _offsets(self) -> Floats:
        """(carriers + 1, STAGES) which are zero for a carrier without an adjustment."""
        carriers = [*self.preprocessing.encoder.labels["carrier"], POOLED]
        return np.array([self.adjustments.get(name, np.zeros(STAGES)) for name in carriers])

    @cached_property
    def _own_models(self) -> Ints:
        return self._carriers_in(self.models)

    @cached_property
    def _own_means(self) -> Ints:
        return self._carriers_in(self.means)

    def _carriers_in(self, models: Mapping[str, Model]) -> Ints:
        """(carriers + 1,) each carrier's own index if it has one of `models`, and otherwise -1."""
        carriers = self.preprocessing.encoder.labels["carrier"]
        return np.array([*(at if name in models else -1 for at, name in enumerate(carriers)), -1])


def _shifted(probabilities: Floats, days: Ints) -> tuple[Floats, Floats]:
    """Makes each row later by its `days`, which may be negative. Also returns the expected days past the support."""
    last = probabilities.shape[1] - 1
    columns = np.arange(last + 1) + days[:, None]
    moved = np.zeros_like(probabilities)
    np.add.at(moved, (np.arange(len(days))[:, None], np.clip(columns, 0, last)), probabilities)
    return moved, (probabilities * np.maximum(columns - last, 0)).sum(axis=1)


def _not_before(probabilities: Floats, column: Ints) -> Floats:
    """Moves each row's probability of arriving before its `column` of the support onto that day."""
    first = np.clip(column, 0, probabilities.shape[1] - 1)
    impossible = np.arange(probabilities.shape[1]) < first[:, None]
    probabilities[np.arange(len(first)), first] += (probabilities * impossible).sum(axis=1)
    probabilities[impossible] = 0.0
    return probabilities
