"""Days become classes. A rare day shares a class with its neighbours, so that every fold holds every class."""

import numpy as np

from shipcast.arrays import Ints
from shipcast.forecast.models.predictors import Classes
from shipcast.forecast.training_set import TrainingSet

MAX_CLASSES = 21
MIN_PARCELS = 12


def classify(sample: TrainingSet) -> tuple[Classes, Ints]:
    """The classes, and the class of each labelled parcel."""
    counts = sample.histogram()
    firsts, sizes = np.arange(len(counts)), counts.copy()
    while len(sizes) > 1 and (len(sizes) > MAX_CLASSES or sizes.min() < MIN_PARCELS):
        pairs = sizes[:-1] + sizes[1:]
        if sizes.min() < MIN_PARCELS:
            pairs[np.minimum(sizes[:-1], sizes[1:]) >= MIN_PARCELS] = np.inf
        pairs[firsts[1:] == 1 - sample.days[0]] += counts.sum()  # late days join timely ones last of all
        at = int(np.argmin(pairs))
        sizes[at] += sizes[at + 1]
        firsts, sizes = np.delete(firsts, at + 1), np.delete(sizes, at + 1)
    of_day = np.searchsorted(firsts, np.arange(len(counts)), side="right") - 1
    return Classes(of_day, counts / sizes[of_day]), of_day[sample.labelled.deviation - sample.days[0]]
