"""The chance that parcels are in by a date which is being considered for a promise.

Without quoted transit times, an oracle learns from the retailer's own promises how long a journey is. A promise of our
choosing says nothing of that. So such a parcel is never forecast with a shorter promise than is usual for its distance.
"""

from datetime import timedelta

import numpy as np

from shipcast.arrays import Floats, Ints
from shipcast.domain.deviations import Deviations
from shipcast.forecast.oracle import Forecaster, Oracle
from shipcast.network.option_features import ParcelKinds
from shipcast.network.quote import Quote
from shipcast.routing.decision import Planned
from shipcast.routing.forecast_cache import ForecastCache, forecast_together


def calibrated(chances: Floats, shift: float) -> Floats:
    """The chances of keeping a promise, after `shift` is added to the log-odds of missing it."""
    kept = chances.clip(0, 1)
    shifted: Floats = kept / (kept + (1 - kept) * np.exp(shift))
    return shifted


def in_by(cache: ForecastCache, kinds: ParcelKinds, oracle: Forecaster, judge: Forecaster | None = None) -> Floats:
    """Each parcel's chance of being in on the promised date, and on each later day short of the forecast's tail.

    A `judge` forecasts in the oracle's place.
    """
    quote, forecaster = cache.quote, judge or oracle
    if (added := _days_short_of_usual(quote, kinds, oracle)) is None:
        return cumulative_from(forecast_together([(cache, kinds)], forecaster, "contextual")[0].deviations, 0)
    rows: dict[int, Floats] = {}
    for days in np.unique(added).tolist():
        longer = ForecastCache(quote.promised_for(quote.order.promised_date + timedelta(days)))
        ((deviations, _),) = forecast_together([(longer, kinds.take(added == days))], forecaster, "contextual")
        rows |= dict(zip(np.flatnonzero(added == days).tolist(), cumulative_from(deviations, -days), strict=True))
    width = min(map(len, rows.values()))
    return np.array([rows[at][:width] for at in range(len(added))])


def chance_kept(decision: Planned, oracle: Forecaster, judge: Forecaster | None = None) -> float:
    """The uncalibrated chance that all of a plan's parcels are in on the date that it was made for."""
    _, cache, allocation = decision
    return float(decision.chance_of_all(in_by(cache, ParcelKinds.of(cache.quote, allocation), oracle, judge))[0])


def cumulative_from(deviations: Deviations, first: int) -> Floats:
    """Each row's chance of a deviation of at most `first`, `first` + 1 and so on. Before the support, it is zero."""
    cumulative, start = deviations.cumulative()[:, :-1], int(np.searchsorted(deviations.days, first, "right")) - 1
    return cumulative[:, start:] if start >= 0 else np.pad(cumulative, ((0, 0), (deviations.days[0] - first, 0)))


def _days_short_of_usual(quote: Quote, kinds: ParcelKinds, oracle: Forecaster) -> Ints | None:
    if not isinstance(oracle, Oracle) or (usual := oracle.preprocessing.usual_lead) is None:
        return None
    priced, order, encoder = quote.priced, quote.order, oracle.preprocessing.encoder
    assert priced.distance_km is not None
    is_quoted = [encoder.uses_quotes(*priced.carriers.services[at]) for at in priced.carrier[kinds.option].tolist()]
    added = usual.days(priced.distance_km[kinds.option]) - (order.promised_date - order.ordered_at.date()).days
    added = np.where(is_quoted, 0, added.clip(0))
    return added if added.any() else None
