"""Finds the carriers whose newest deliveries contradict a model that was just fitted.

A model that learns from months of parcels hardly moves for a disruption that began a few days ago, or has just ended.
The hazard model's levels do move, but cannot give a distribution a new shape, as when every parcel takes two days more.
The test is in sample, so a model that has memorised those parcels by their features hides part of the change.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy.special import expit, log_expit

from shipcast.arrays import Bools, Floats, Ints
from shipcast.forecast.adjustment import STAGES, hazard_log_odds, stage
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.outcomes import Outcomes
from shipcast.history.parcels import to_columns

WEEK = 7
MIN_DAYS = 3
"""A change must last this many delivery days, so that a holiday or one day's storm is not carried forward."""

MAX_PARCELS = 3_000
"""Each carrier's sample. This also keeps a slight misfit from becoming significant through volume alone."""

MIN_EVIDENCE = 40.0
"""The least likelihood-ratio statistic, after dividing it by the dispersion between days."""

_GROSS_GAIN, _GROSS_GAIN_A_PARCEL = 8.0, 0.03
_PRIOR_VARIANCE = 4.0
_QUIET_DAY_SHARE = 0.2
_GRID = np.linspace(-8, 8, 161)


def newest_parcels(parcels: pl.DataFrame, cut: date) -> pl.DataFrame:
    """Samples the parcels that were in flight at some time in the week before `cut`."""
    in_flight = parcels.filter((pl.col("delivered_at").dt.date() >= cut - timedelta(days=WEEK)).fill_null(True))
    step = (pl.len().over("carrier") + MAX_PARCELS - 1) // MAX_PARCELS
    return in_flight.filter(pl.int_range(pl.len()).over("carrier") % step == 0)


def fit_adjustments(oracle: Oracle, newest: pl.DataFrame) -> dict[str, Floats]:
    """Returns the offsets of each carrier whose last week, or last MIN_DAYS delivery days, clearly differ."""
    adjustments = {}
    for (carrier,), parcels in newest.group_by("carrier", maintain_order=True):
        days = _ParcelDays.of(oracle, parcels)
        activity = np.bincount(days.days_ago, expit(days.log_odds) + days.delivered, WEEK)
        delivery_days = np.flatnonzero(activity > _QUIET_DAY_SHARE * activity.mean())
        if len(delivery_days) >= MIN_DAYS:
            newest_days = delivery_days[:MIN_DAYS]
            newest_evidence, newest_offsets = days.fit(newest_days)
            evidence, offsets = max((newest_evidence, newest_offsets), days.fit(delivery_days), key=lambda fit: fit[0])
            if evidence > MIN_EVIDENCE and days.daily_gains(offsets)[newest_days].sum() > 0:
                adjustments[str(carrier)] = offsets
            elif days.differ_grossly(newest_offsets, delivery_days[: MIN_DAYS + 1]):
                adjustments[str(carrier)] = newest_offsets
    return adjustments


@dataclass(frozen=True)
class _ParcelDays:
    """An entry for each parcel on each day of the last observed week on which it was in flight."""

    days_ago: Ints  # 0 is the last observed day
    stage: Ints
    log_odds: Floats  # of delivery on that day, by the model
    delivered: Bools
    log_likelihood: Floats  # by the model as it is, without the bounds on `log_odds`

    @classmethod
    def of(cls, oracle: Oracle, parcels: pl.DataFrame) -> "_ParcelDays":
        forecast = oracle.forecast(to_columns(parcels)).deviations
        outcomes = Outcomes.of_parcels(parcels, oracle.preprocessing.cut)
        is_possible = (forecast.probabilities > 0) & (forecast.days < forecast.days[-1])
        row, column = np.nonzero(outcomes.at_risk(forecast.days, WEEK) & is_possible)
        deviation, hazard = forecast.days[column], forecast.hazards()[row, column]
        delivered = outcomes.deviation[row] == deviation
        return cls(
            outcomes.censored_at[row] - 1 - deviation,
            stage(deviation),
            hazard_log_odds(forecast)[row, column],
            delivered,
            np.log(np.where(delivered, hazard, 1 - hazard) + 1e-12),
        )

    def daily_gains(self, offsets: Floats) -> Floats:
        """(WEEK,) how much the offsets add to each day's log-likelihood. That is negative once a change is over."""
        sign = np.where(self.delivered, 1, -1)
        gain = log_expit(sign * (self.log_odds + offsets[self.stage])) - self.log_likelihood
        return np.bincount(self.days_ago, gain, WEEK).astype(float)

    def differ_grossly(self, offsets: Floats, window: Ints) -> bool:
        """Whether MIN_DAYS of `window` each show a large change on their own, and its newest day does not deny it."""
        least = np.maximum(_GROSS_GAIN, _GROSS_GAIN_A_PARCEL * np.bincount(self.days_ago, minlength=WEEK))
        gains = self.daily_gains(offsets)[window]
        return bool((gains > least[window]).sum() >= MIN_DAYS and gains[0] > 0)

    def fit(self, window: Ints) -> tuple[float, Floats]:
        """Fits the offsets on the days of `window`, and returns the evidence for them too."""
        inside = np.isin(self.days_ago, window)
        offsets, gain = np.zeros(STAGES), 0.0
        for index in range(STAGES):
            at = inside & (self.stage == index)
            margins = (self.log_odds[at] + _GRID[:, None]) * np.where(self.delivered[at], 1, -1)
            posterior = log_expit(margins).sum(axis=1) - _GRID**2 / (2 * _PRIOR_VARIANCE)
            offsets[index] = _GRID[posterior.argmax()]
            gain += posterior.max() - max(posterior[len(_GRID) // 2], self.log_likelihood[at].sum())
        hazard = expit(self.log_odds + offsets[self.stage])
        residual, variance = (
            np.bincount(self.days_ago, each, WEEK)[window] for each in (self.delivered - hazard, hazard * (1 - hazard))
        )
        dispersion = (residual**2 / np.maximum(variance, 1)).sum() / (len(window) - 1)
        return 2 * gain / max(dispersion, 1.0), offsets
