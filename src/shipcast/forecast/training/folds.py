"""Folds that follow time. They part the parcels by order day, so no order is on both sides of one."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Ints
from shipcast.forecast.training_set import TrainingSet

MAX_FOLDS = 3
FOLD_SHARE = 0.15
FOLD_DAYS = 14
MIN_PARCELS = 30


class Fold(NamedTuple):
    """`train` is what was known when the first order of `test` came in."""

    train: TrainingSet
    test: TrainingSet


def fold_edges(day: Ints) -> Ints:
    """From the newest back. A fold has FOLD_SHARE of the parcels or FOLD_DAYS of orders, whichever is less."""
    edges = [int(day[-1]) + 1]
    while len(edges) <= MAX_FOLDS and (before := int(np.searchsorted(day, edges[-1]))) > 0:
        size = min(int(FOLD_SHARE * len(day)), before - int(np.searchsorted(day, edges[-1] - FOLD_DAYS)))
        edges.append(int(day[max(before - max(size, MIN_PARCELS), 0)]))
    return np.array(edges)


def time_folds(sample: TrainingSet, count: int, most_train: int, most_test: int) -> list[Fold]:
    """Of the newest `count`, those with parcels enough on both sides."""
    day, edges = sample.rows.day, sample.fold_edges[: count + 1].tolist()
    folds = (Fold(sample.before(start), sample.take((start <= day) & (day < end))) for end, start in pairwise(edges))
    return [
        Fold(train.thinned(most_train), test.thinned(most_test))
        for train, test in folds
        if len(train) >= MIN_PARCELS and len(test)
    ]
