"""Estimates the difference between two arms, with an interval that holds however often it is looked at.

Each order gets a score whose mean is the difference, by augmented inverse-probability weighting: the difference of its
two forecasts, plus the error of the forecast for the arm that it got, divided by the chance of that arm. Wrong
forecasts widen the interval, and do not move its centre. The interval is the asymptotic confidence sequence of
Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas (arXiv 2103.06476).

That sequence needs the scores' true spread. Most of it comes from the smaller arm, which may not yet have met a rare,
very late parcel, and then understates both its mean and the spread. So the spread is never taken to be less than it
would be if both arms had the forecast errors of all the orders.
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
    """The champion's mean less the control's, and the standard deviation of the orders' scores for it."""

    difference: float
    spread: float
    orders: int

    def half_width(self, alpha: float = ALPHA) -> float:
        return half_width(self.spread, self.orders, alpha)

    def is_sure(self, alpha: float = ALPHA, margin: float = 1e-9) -> bool:
        """Whether the difference is beyond `margin`, on either side."""
        return abs(self.difference) - self.half_width(alpha) > margin


class Scores(NamedTuple):
    """Each order's part in the comparison of one outcome. Both arrays are linear in the outcome."""

    arms: Floats  # (orders, 2), whose means are the outcome under the champion and under the control
    errors: Floats  # (orders,), whose mean square is the variance that these forecast errors would give in both arms

    @classmethod
    def of(cls, outcome: Floats, forecasts: Floats, is_champion: Bools, share: Floats) -> Self:
        """Scores the orders. `forecasts` is (orders, 2), and `share` is each order's chance of the champion.

        An `outcome` of NaN is taken to be like the known ones of its arm.
        """
        arms, errors, weights = np.empty(forecasts.shape), np.zeros(len(outcome)), np.zeros(len(outcome))
        for side, (in_arm, chance) in enumerate(((is_champion, share), (~is_champion, 1 - share))):
            is_known = in_arm & ~np.isnan(outcome)
            stands_for = in_arm.sum() / max(is_known.sum(), 1)
            expected = _recalibrated(outcome, forecasts, side, is_known)
            error = np.where(is_known, outcome - expected, 0.0)
            arms[:, side] = expected + error * stands_for / chance
            errors += error * math.sqrt(stands_for)
            weights += stands_for / chance
        return cls(arms, errors * np.sqrt(weights))

    def estimate(self, unseen: float = 0.0) -> Estimate:
        """The spread allows for one more score of the size `unseen`, as neither arm may have met a rare event yet."""
        differences, orders = self.arms @ [1, -1], len(self.arms)
        variance = max(differences.var(ddof=1), np.mean(self.errors**2))
        return Estimate(float(differences.mean()), math.sqrt(variance + unseen**2 / orders), orders)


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
