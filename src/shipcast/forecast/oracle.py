"""The oracle: parcels in, a distribution of each one's deviation out."""

from dataclasses import dataclass, field
from datetime import date
from enum import IntFlag
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from shipcast.arrays import Columns, Floats, Ints
from shipcast.domain.deviations import Deviations, View
from shipcast.enums import TableName
from shipcast.forecast.extrapolation import ExtrapolationGuard
from shipcast.forecast.features import Encoder
from shipcast.forecast.models.predictors import Model, smoothed
from shipcast.settings import Reading

POOLED = ""
"""Stands for the model of all carriers, wherever models are kept by carrier. No carrier's name is empty."""


class Flag(IntFlag):
    POOLED = 1  # the carrier has no model of its own
    UNSUPPORTED = 2  # outside the carrier's history, so guarded
    FILLED = 4  # a blank input took the carrier's median


def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(name.lower() for name, flag in Flag.__members__.items() if flags & flag)


class Forecast(NamedTuple):
    deviations: Deviations
    flags: Ints  # (rows,) of Flag


class Forecaster(Protocol):
    def forecast(self, parcels: Columns, view: View = "contextual") -> Forecast: ...


@dataclass(frozen=True)
class Preprocessing:
    """What all families share that are trained on the same history."""

    cut: date  # the first day that it knows nothing of
    days: Ints  # the support, consecutive; its ends hold the tails
    longest_lead: int  # days from order to promise, but for a rare few
    encoder: Encoder
    histograms: Floats  # (carriers + 1, D) the last is everyone's
    guards: dict[str, ExtrapolationGuard]
    catalogue: dict[TableName, pl.DataFrame]  # to fill a row's blanks as in training
    reading: Reading
    synthetic: bool


@dataclass(frozen=True)
class Oracle:
    """`models` and `means` are by carrier, with POOLED for the rest."""

    family: str
    preprocessing: Preprocessing
    models: dict[str, Model]
    means: dict[str, Model] = field(default_factory=dict)

    def forecast(self, parcels: Columns, view: View = "contextual") -> Forecast:
        """A row's forecast is the same in any batch. No day from the order's own to the support's end gets zero."""
        preprocessing, days = self.preprocessing, self.preprocessing.days
        # A promise later than history ever gave slows no parcel: forecast for the latest that it gave, and move that.
        promised = parcels["promised_date"].astype("datetime64[D]")
        usual = np.minimum(promised, parcels["ordered_at"].astype("datetime64[D]") + preprocessing.longest_lead)
        spare = (promised - usual).astype(np.int64)
        rows, carrier, filled = preprocessing.encoder.encode({**parcels, "promised_date": usual})
        if view in ("carrier", "overall"):
            flags = (carrier == len(preprocessing.histograms) - 1) * (view == "carrier") * int(Flag.POOLED)
            return Forecast(
                Deviations(days, preprocessing.histograms[carrier if view == "carrier" else carrier * 0 - 1]), flags
            )

        models = self.means if view == "mean" else self.models
        probabilities, flags = np.empty((len(carrier), len(days))), filled * int(Flag.FILLED)
        group = self._groups[view == "mean"][carrier]
        for index in np.unique(group).tolist():
            name = POOLED if index < 0 else preprocessing.encoder.labels["carrier"][index]
            at = np.flatnonzero(group == index)
            part = rows.take(at)
            chances = models[name].probabilities(part, days)
            shrinkage = preprocessing.guards[name].shrinkage(part)
            if len(outside := np.flatnonzero(shrinkage)):
                chances[outside] = preprocessing.guards[name].apply(
                    chances[outside], part.take(outside), shrinkage[outside], days
                )
                flags[at[outside]] |= Flag.UNSUPPORTED
            probabilities[at] = chances
        flags[group < 0] |= Flag.POOLED
        if len(loose := np.flatnonzero(spare)):
            probabilities[loose] = _earlier(probabilities[loose], spare[loose])
            flags[loose] |= Flag.UNSUPPORTED
        if view == "contextual":
            probabilities[:] = _from_the_order_on(
                smoothed(probabilities, preprocessing.histograms[-1]), -rows.lead - spare - days[0]
            )
        return Forecast(Deviations(days, probabilities), flags)

    @cached_property
    def _groups(self) -> list[Ints]:
        """For `models` and for `means`: each carrier's own index if it has a model there, else -1."""
        carriers = self.preprocessing.encoder.labels["carrier"]
        return [
            np.array([*(at if name in kept else -1 for at, name in enumerate(carriers)), -1])
            for kept in (self.models, self.means)
        ]


def _earlier(probabilities: Floats, days: Ints) -> Floats:
    moved = np.zeros_like(probabilities)
    columns = np.maximum(np.arange(probabilities.shape[1]) - days[:, None], 0)
    np.add.at(moved, (np.arange(len(days))[:, None], columns), probabilities)
    return moved


def _from_the_order_on(probabilities: Floats, first: Ints) -> Floats:
    """Moves what a model put before each row's column `first`, the day of the order, onto that day."""
    first = np.clip(first, 0, probabilities.shape[1] - 1)
    impossible = np.arange(probabilities.shape[1]) < first[:, None]
    probabilities[np.arange(len(first)), first] += (probabilities * impossible).sum(axis=1)
    probabilities[impossible] = 0.0
    return probabilities
