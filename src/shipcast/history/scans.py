"""Finds parcels whose delivery was never scanned, or was recorded in bulk long afterwards.

Either kind looks very late, although nothing is known of when it arrived. Leaving it out is unbiased as long as a
missed scan does not depend on the delivery's speed.
"""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Bools, Floats, Ints
from shipcast.history.groups import systematic_sample

_SETTLED_DAYS = (7, 14)
"""The least days overdue at which a parcel is too old to be under way, in a short history and in a long one."""
_MOST, _NEARLY_ALL = 0.8, 0.995
_REFERENCE_DAYS = 28
_REFERENCE_PARCELS = 1_000
_MIN_UNSCANNED = 5
_SIGNIFICANCE = 0.005

_OVERDUE_DAYS = 3
_NEIGHBOUR_DAYS = 14
_MIN_BULK = 8
_BULK_FACTOR = 4
_MIN_SPREAD_DAYS = 4


def never_scanned(overdue: Floats, deviation: Floats, groups: list[Ints], lost_after_days: int) -> Bools:
    """Chooses the open parcels that will never arrive, given each one's days from its promise to the history's end.

    This is a cure model. Among parcels that are too old to be still under way, a share is open. The same share of
    younger parcels will never be scanned either. A group has a share of its own only where it clearly differs from the
    others. A backlog beyond the share counts as under way, until it has waited for `lost_after_days`.
    """
    is_open = np.isinf(deviation)
    waits = [_Wait.of(deviation[rows], lost_after_days) for rows in groups]
    settled = [is_open[rows][_settled(overdue[rows], wait)] for rows, wait in zip(groups, waits, strict=True)]
    probability = np.zeros(len(overdue))
    for rows, wait, share in zip(groups, waits, _unscanned_shares(settled), strict=True):
        chance = _unscanned_probability(overdue[rows], is_open[rows], share, wait) if share else 0.0
        probability[rows] = np.where(overdue[rows] > wait.longest, 1.0, chance) * is_open[rows]
    return systematic_sample(probability)


class _Wait(NamedTuple):
    """Days past the promise. Nearly all parcels arrive within `usual`, and none is awaited beyond `longest`."""

    usual: float
    longest: float

    @classmethod
    def of(cls, deviation: Floats, lost_after_days: int) -> "_Wait":
        """Parcels in flight have an infinite deviation. A carrier that is often later still is awaited for longer."""
        delivered = deviation[np.isfinite(deviation)]
        most, nearly_all = np.quantile(delivered, [_MOST, _NEARLY_ALL]) if len(delivered) else (0.0, 0.0)
        longest = max(lost_after_days, most)
        return cls(min(nearly_all, longest), longest)


def _settled(overdue: Floats, wait: _Wait) -> Bools:
    """Returns the newest parcels among those that are too old to be still under way."""
    least_days = np.clip(overdue.max(initial=0) / 2, *_SETTLED_DAYS)
    is_settled: Bools = overdue > max(wait.usual, least_days)
    if not len(days := np.sort(overdue[is_settled])):
        return is_settled
    oldest = float(max(days[0] + _REFERENCE_DAYS, days[min(len(days), _REFERENCE_PARCELS) - 1]))
    return is_settled & (overdue <= oldest)


def _unscanned_shares(settled: list[Bools]) -> list[float]:
    """Returns each group's share, given which of its settled parcels are open. Groups that are alike are pooled."""
    shares: dict[int, float] = {}
    while alike := [index for index in range(len(settled)) if index not in shares]:
        pooled = np.concatenate([settled[index] for index in alike])
        share = float(pooled.mean()) if pooled.sum() >= _MIN_UNSCANNED else 0.0
        chance = {index: _chance(settled[index], share) for index in alike}
        odd = min(chance, key=chance.__getitem__)
        shares |= {odd: float(settled[odd].mean())} if chance[odd] < _SIGNIFICANCE else dict.fromkeys(alike, share)
    return [shares[index] for index in range(len(settled))]


def _chance(is_open: Bools, share: float) -> float:
    """Returns the two-sided p-value of so many open parcels, if `share` of parcels are never scanned."""
    count, trials = is_open.sum(), len(is_open)
    from scipy.stats import binom  # SciPy takes a second to load, and routing imports this file

    return 2 * float(min(binom.cdf(count, trials, share), binom.sf(count - 1, trials, share))) if share else 1.0


def _unscanned_probability(overdue: Floats, is_open: Bools, share: float, wait: _Wait) -> Floats:
    """Divides `share` by the open share at each open parcel's age. A backlog beyond `share` still counts as late."""
    from scipy.optimize import isotonic_regression

    _, age, parcels = np.unique(overdue, return_inverse=True, return_counts=True)
    fit = isotonic_regression(np.bincount(age, is_open) / parcels, weights=parcels, increasing=False)
    open_share = fit.x[age]
    error = np.sqrt(share * (1 - share) / np.repeat(fit.weights, np.diff(fit.blocks))[age])
    is_usual = (overdue > wait.usual) & (open_share <= share + 3 * error)
    return np.where(is_usual, 1.0, np.minimum(share / np.maximum(open_share, 1e-12), 1.0))


def closed_in_bulk(delivered: Floats, deviation: Floats) -> Bools:
    """Chooses the deliveries to leave out, given each parcel's day of delivery and its deviation.

    A day of bulk closing has far more overdue deliveries than its neighbours, with promises from many different days.
    Of that day's deliveries, the usual number with each deviation stay.
    """
    probability = np.zeros(len(delivered))
    is_overdue = np.isfinite(delivered) & (deviation >= _OVERDUE_DAYS)
    days, counts = np.unique(delivered[is_overdue], return_counts=True)
    for day, count in zip(days[counts >= _MIN_BULK], counts[counts >= _MIN_BULK], strict=True):
        near = np.sort(counts[(np.abs(days - day) <= _NEIGHBOUR_DAYS) & (days != day)])
        second_highest = near[-2] if len(near) > 1 else 0  # The highest may be another day of bulk closing.
        if count < _BULK_FACTOR * (second_highest + 1):
            continue
        today = delivered == day
        if np.ptp(np.quantile(deviation[today & is_overdue], [0.1, 0.9])) < _MIN_SPREAD_DAYS:
            continue
        same_weekday = np.isin(delivered, day + 7 * np.array([-3, -2, -1, 1, 2, 3]))
        usual = np.sort(deviation[same_weekday])
        values, at, seen = np.unique(deviation[today], return_inverse=True, return_counts=True)
        usual_count = np.searchsorted(usual, values, side="right") - np.searchsorted(usual, values)
        excess = seen - usual_count / max(len(np.unique(delivered[same_weekday])), 1)
        is_inflated = (values >= _OVERDUE_DAYS) | (excess > 2 * np.sqrt(seen - excess))
        probability[today] = (np.maximum(excess, 0) * is_inflated / seen)[at]
    return systematic_sample(probability)
