"""Estimates the difference between two arms, with an interval that holds however often it is looked at.

Each order gets a score whose mean is the difference, by augmented inverse-probability weighting: the difference of its
two forecasts, plus the error of the forecast for the arm that it got, divided by the chance of that arm. Wrong
forecasts widen the interval, and do not move its centre. The interval is the asymptotic confidence sequence of
Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas (arXiv 2103.06476).
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from shipcast.arrays import Bools, Floats, Ints

ALPHA = 0.05
_MIXTURE = 0.004
"""The sequence's rho squared. It is tightest near 2,000 orders, and a quarter wider at a million."""
_FOLDS = 5
_MOST_ORDERS = 1e12


def half_width(spread: float, orders: float, alpha: float = ALPHA) -> float:
    """For the mean of so many scores, whose standard deviation is `spread`."""
    information = orders * _MIXTURE + 1
    return spread * math.sqrt(information * math.log(information / alpha**2) / _MIXTURE) / orders


def orders_needed(spread: float, difference: float) -> float:
    """The orders at which the interval around `difference` stops short of zero. It is infinite for no difference."""
    if half_width(spread, _MOST_ORDERS) >= abs(difference):
        return math.inf
    if half_width(spread, 1) <= abs(difference):
        return 1.0
    return float(brentq(lambda orders: half_width(spread, orders) - abs(difference), 1, _MOST_ORDERS))


class Estimate(NamedTuple):
    difference: float
    spread: float
    orders: int

    @classmethod
    def of(cls, scores: Floats, unseen: float = 0.0) -> Self:
        """The spread allows for one more score of the size `unseen`, as a rare event may not have happened yet."""
        return cls(float(scores.mean()), math.sqrt(scores.var(ddof=1) + unseen**2 / len(scores)), len(scores))

    def half_width(self, alpha: float = ALPHA) -> float:
        return half_width(self.spread, self.orders, alpha)

    def is_sure(self, alpha: float = ALPHA, margin: float = 1e-9) -> bool:
        """Whether the difference is beyond `margin`, on either side."""
        return abs(self.difference) - self.half_width(alpha) > margin


def scores(outcome: Floats, forecasts: Floats, is_champion: Bools, share: Floats) -> Floats:
    """(orders, 2) scores whose means are the outcome under the champion and under the control.

    `forecasts` is (orders, 2) too, and `share` is each order's chance of the champion. An `outcome` of NaN is taken to
    be like the known ones of its arm.
    """
    found = np.empty(forecasts.shape)
    for side, (in_arm, chance) in enumerate(((is_champion, share), (~is_champion, 1 - share))):
        is_known = in_arm & ~np.isnan(outcome)
        expected = _recalibrated(outcome, forecasts, side, is_known)
        weight = in_arm.sum() / max(is_known.sum(), 1) / chance
        found[:, side] = expected + np.where(is_known, weight * (outcome - expected), 0.0)
    return found


def _recalibrated(outcome: Floats, forecasts: Floats, side: int, is_known: Bools) -> Floats:
    """One arm's forecasts, corrected by a regression on both that has not seen the order itself."""
    own, fold = forecasts[:, side], np.arange(len(outcome)) % _FOLDS
    terms, expected = np.column_stack([np.ones(len(own)), forecasts]), own.copy()
    for held_out in range(_FOLDS):
        fitted = is_known & (fold != held_out)
        slopes = np.linalg.lstsq(terms[fitted], (outcome - own)[fitted], rcond=1e-6)[0]
        expected[fold == held_out] += terms[fold == held_out] @ slopes
    return expected


def completed_days_late(days_late: Ints, watched: Ints, units: Floats, most: int) -> Floats:
    """Each line's days late, with Kaplan and Meier's estimate of what those in flight have still to come.

    A line was `watched` for so many days from its promised date on, and is in flight if `days_late` is as many. The
    surprise of each day is weighted up for the lines that could not be watched on it, so that the results vary as much
    as the estimate does. Where no line is in flight, they are the days late themselves, up to `most`.
    """
    completed, to_come = np.zeros(len(units)), 0.0
    for day in range(min(most, int(days_late.max(initial=0)) + 1) - 1, 0, -1):
        is_open = days_late >= day
        is_seen = is_open & (watched > day)
        if not is_seen.any():
            continue
        stays = days_late[is_seen] > day
        chance = np.average(stays, weights=units[is_seen])
        completed[is_seen] += (stays - chance) * (1 + to_come) * units[is_open].sum() / units[is_seen].sum()
        to_come = chance * (1 + to_come)
    return completed + (days_late > 0) * (1 + to_come)
