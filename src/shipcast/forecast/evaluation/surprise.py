"""Tells whether the scans of the newest orders bear out a change of forecast, before their promises fall due.

A parcel's surprise is its chance of being late given its scans so far, less that chance at its order. Under a forecast
that is right, surprises average zero. So a change is borne out if they run its way under the old forecast, and not back
under the new one.
"""

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.progress import Progress
from shipcast.history.parcels import deviation, to_columns
from shipcast.history.repair import OBSERVED_UNTIL
from shipcast.tables.services import SERVICE

_MIN_PARCELS = 10
_STANDARD_ERRORS = 2.0
_MIN_SHARE_OF_CHANGE = 0.1
"""Among many parcels, an ordinary bad day is a significant surprise too, but a small one."""


def p_late_given_scans(oracle: Oracle, parcels: pl.DataFrame) -> Floats:
    """Each parcel's chance of being late, given what is known of it before its OBSERVED_UNTIL."""
    is_unscanned = pl.col("shipped_at").is_null().filter(pl.col("delivered_at").is_not_null())
    missed = parcels.select(is_unscanned.mean().over(SERVICE).fill_null(1.0)).to_series().to_numpy()
    columns, until = to_columns(parcels), parcels[OBSERVED_UNTIL].cast(pl.Datetime("us"))
    progress = Progress.of(columns, parcels["shipped_at"], until, missed, oracle.preprocessing.encoder.calendars)
    if_open = oracle.forecast_open(columns, progress).late(columns["promised_date"].astype(np.int64))
    return parcels.select(pl.coalesce((deviation() > 0).cast(pl.Float64), pl.Series(if_open))).to_series().to_numpy()


def share_borne_out(change: float, old: Floats, new: Floats, age: Ints) -> float:
    """The share, from 0 to 1, of a `change` in mean P(late) that the orders of the last few days bear out.

    `old` and `new` are the parcels' surprises under each forecast, and `age` their days since the order. Where the new
    forecast overshoots, the share is that at which the mean surprise would be zero.
    """
    shares = [0.0]
    for oldest in np.unique(age):
        if (is_recent := age <= oldest).sum() >= _MIN_PARCELS:
            toward, back = np.sign(change) * old[is_recent], -np.sign(change) * new[is_recent]
            if toward.mean() > max(_STANDARD_ERRORS * _error(toward), _MIN_SHARE_OF_CHANGE * abs(change)):
                shares.append(toward.mean() / (toward.mean() + max(back.mean() - _error(back), 0.0)))
    return float(max(shares))


def _error(values: Floats) -> float:
    return float(values.std() / len(values) ** 0.5)
