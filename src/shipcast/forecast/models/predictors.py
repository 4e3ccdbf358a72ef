"""The fitted models other than the hazard model and the blend.

Shapes use D for the number of days in the support and F for the number of features.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.forecast.features import Rows
from shipcast.forecast.models.trees import Trees

SMOOTHING = 1e-3


def smoothed(probabilities: Floats, prior: Floats) -> Floats:
    """Mixes a small share of `prior` (D,) into `probabilities` (rows, D), so that no day has probability zero."""
    return (1 - SMOOTHING) * probabilities + SMOOTHING * prior


class Described(Protocol):
    @property
    def features(self) -> Floats:
        """(rows, F) what a model may know of some parcels."""


class Model(Protocol):
    def probabilities(self, rows: Rows, days: Ints) -> Floats:
        """Returns the (rows, D) probability of each of `days`, the support that the model was fitted on."""


class FeatureModel(Protocol):
    """A model that needs no calendar, as the paper's do."""

    def probabilities(self, rows: Described, days: Ints) -> Floats: ...


class Scorer(Protocol):
    def sums(self, features: Floats) -> Floats:
        """Returns the (rows, outputs) raw scores of (rows, F) features."""


@dataclass(frozen=True)
class Histogram:
    """Gives every row the same distribution."""

    shares: Floats  # (D,)

    def probabilities(self, rows: Described, days: Ints) -> Floats:
        return np.tile(self.shares, (len(rows.features), 1))


@dataclass(frozen=True)
class Linear:
    """A linear model whose inputs are first clipped to their range in the training data."""

    weights: Floats  # (outputs, F)
    intercepts: Floats
    lowest: Floats
    highest: Floats

    def sums(self, features: Floats) -> Floats:
        clipped = np.clip(features, self.lowest, self.highest)
        sums: Floats = np.column_stack([(clipped * weights).sum(axis=1) for weights in self.weights]) + self.intercepts
        return sums


@dataclass(frozen=True)
class MeanRegressor:
    """A point forecast, expressed as the distribution on the two nearest whole days that has that mean."""

    scorer: Scorer

    def probabilities(self, rows: Described, days: Ints) -> Floats:
        mean = np.clip(self.scorer.sums(rows.features), days[0], days[-1])
        shares: Floats = np.maximum(1 - np.abs(days - mean), 0.0)
        return shares


@dataclass(frozen=True)
class Classes:
    """A partition of the support into classes of consecutive days."""

    of_day: Ints  # (D,) the class of each day
    share: Floats  # (D,) each day's share of its class

    @property
    def count(self) -> int:
        return int(self.of_day[-1]) + 1

    def spread(self, odds: Floats) -> Floats:
        """Converts (rows, classes) odds to (rows, D) probabilities, dividing each class as in the training data."""
        return _spread(odds, self.of_day, self.share)


@compiled
def _spread(odds: Floats, class_of_day: Ints, share: Floats) -> Floats:
    probabilities = np.empty((len(odds), len(share)))
    for row in range(len(odds)):
        total = odds[row].sum()
        for day, label in enumerate(class_of_day):
            probabilities[row, day] = odds[row, label] / total * share[day]
    return probabilities


@compiled
def _to_odds(margins: Floats) -> Floats:
    odds = np.empty(margins.shape)
    for row in range(len(margins)):
        greatest = margins[row].max()
        for label in range(margins.shape[1]):
            odds[row, label] = np.exp(margins[row, label] - greatest)
    return odds


@dataclass(frozen=True)
class Softmax:
    """A multiclass classifier that applies the softmax function to one margin per class."""

    scorer: Scorer
    classes: Classes

    def probabilities(self, rows: Described, days: Ints) -> Floats:
        return self.classes.spread(_to_odds(self.scorer.sums(rows.features)))


@dataclass(frozen=True)
class Calibrated:
    """The average of k classifiers, each calibrated per class by isotonic regression on its held-out fold."""

    members: list[FeatureModel]
    curves: Floats  # (k, classes, 2, knots) raw and calibrated probability
    classes: Classes

    def probabilities(self, rows: Described, days: Ints) -> Floats:
        total = np.zeros((len(rows.features), self.classes.count))
        for member, curves in zip(self.members, self.curves, strict=True):
            _add_calibrated(member.probabilities(rows, days), self.classes.of_day, curves, total)
        return self.classes.spread(total)


@compiled
def _add_calibrated(probabilities: Floats, class_of_day: Ints, curves: Floats, total: Floats) -> None:
    """Adds one member's calibrated class probabilities to `total` (rows, classes)."""
    raw = np.empty(len(curves))
    for row in range(len(probabilities)):
        raw[:] = 0.0
        for day, label in enumerate(class_of_day):
            raw[label] += probabilities[row, day]
        for label in range(len(curves)):
            knots = curves[label, 0]
            levels = curves[label, 1]
            above = min(max(np.searchsorted(knots, raw[label]), 1), len(knots) - 1)
            part = (raw[label] - knots[above - 1]) / max(knots[above] - knots[above - 1], 1e-300)
            level = levels[above - 1] + min(max(part, 0.0), 1.0) * (levels[above] - levels[above - 1])
            total[row, label] += 0.99 * level + 0.01 * raw[label]  # An isotonic curve alone can be exactly zero.


@dataclass(frozen=True)
class LeafHistograms:
    """A forest that averages, over its trees, the histogram of training outcomes in a row's leaf.

    `start`, `day` and `share` are the row pointers, column indices and values of a (nodes, D) CSR matrix.
    """

    trees: Trees
    start: Ints  # (nodes + 1,)
    day: Ints
    share: Floats

    def probabilities(self, rows: Described, days: Ints) -> Floats:
        return _pool_leaves(self.trees.leaves(rows.features), self.start, self.day, self.share, len(days))


@compiled
def _pool_leaves(leaves: Ints, start: Ints, day: Ints, share: Floats, days: int) -> Floats:
    probabilities = np.zeros((len(leaves), days))
    for row in range(len(leaves)):
        for leaf in leaves[row]:
            for entry in range(start[leaf], start[leaf + 1]):
                probabilities[row, day[entry]] += share[entry]
        probabilities[row] /= probabilities[row].sum()
    return probabilities


PAPER_TYPES = (Calibrated, Softmax, Classes, LeafHistograms, Histogram, MeanRegressor, Linear, Trees)
"""The stored classes of these models. Oracles of every format hold them."""
