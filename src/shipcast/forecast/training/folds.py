"""Expanding-window folds for time-series cross-validation. They split by order day, so no order is divided."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Ints
from shipcast.forecast.training_set import TrainingSet, evenly

MAX_FOLDS = 3
FOLD_SHARE = 0.15
FOLD_DAYS = 14
MIN_PARCELS = 30


class Fold(NamedTuple):
    """One split. `train` holds only what was known before the first order day of `test`."""

    train: TrainingSet
    test: TrainingSet


def fold_edges(day: Ints) -> Ints:
    """Returns the boundaries of the test periods as day numbers, newest first, given ascending order days.

    A period holds FOLD_SHARE of the parcels or FOLD_DAYS days of orders, whichever is less, but it is extended to hold
    MIN_PARCELS parcels.
    """
    edges = [int(day[-1]) + 1]
    while len(edges) <= MAX_FOLDS and (before := int(np.searchsorted(day, edges[-1]))) > 0:
        size = min(int(FOLD_SHARE * len(day)), before - int(np.searchsorted(day, edges[-1] - FOLD_DAYS)))
        edges.append(int(day[max(before - max(size, MIN_PARCELS), 0)]))
    return np.array(edges)


def time_folds(sample: TrainingSet, count: int, max_train: int, max_test: int) -> list[Fold]:
    """Returns the newest `count` folds, skipping those with too few parcels to train or test on.

    Each side is subsampled to at most `max_train` or `max_test` parcels.
    """
    day = sample.rows.day
    edges = sample.fold_edges[: count + 1].tolist()
    folds = []
    for end, start in pairwise(edges):
        train, test = np.flatnonzero(day < start), np.flatnonzero((start <= day) & (day < end))
        if len(train) >= MIN_PARCELS and len(test):
            known = sample.take(train[evenly(len(train), max_train)]).before(start)
            folds.append(Fold(known, sample.take(test[evenly(len(test), max_test)])))
    return folds
