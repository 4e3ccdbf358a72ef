"""Groups slips into classes. Rare days are merged with their neighbours, so that no class is tiny."""

import numpy as np

from shipcast.arrays import Ints
from shipcast.forecast.models.predictors import Classes
from shipcast.forecast.training_set import TrainingSet

MAX_CLASSES = 21
MIN_PARCELS = 12


def classify(sample: TrainingSet) -> tuple[Classes, Ints]:
    """Returns the classes, and the class of each labelled parcel.

    The smallest pair of adjacent classes is merged until there are at most MAX_CLASSES, each with at least MIN_PARCELS
    parcels.
    """
    counts = sample.histogram()
    first_days = np.arange(len(counts))
    sizes = counts.copy()
    while len(sizes) > 1 and (len(sizes) > MAX_CLASSES or sizes.min() < MIN_PARCELS):
        merged_sizes = sizes[:-1] + sizes[1:]
        if sizes.min() < MIN_PARCELS:
            merged_sizes[np.minimum(sizes[:-1], sizes[1:]) >= MIN_PARCELS] = np.inf
        # Merge across the boundary between the due day and the next only as a last resort.
        merged_sizes[first_days[1:] == 1 - sample.days[0]] += counts.sum()
        at = int(np.argmin(merged_sizes))
        sizes[at] += sizes[at + 1]
        first_days = np.delete(first_days, at + 1)
        sizes = np.delete(sizes, at + 1)
    of_day = np.searchsorted(first_days, np.arange(len(counts)), side="right") - 1
    return Classes(of_day, counts / sizes[of_day]), of_day[sample.labelled.slip - sample.days[0]]
