"""The steps between a model's probabilities and the forecast: recalibration, shift, guard, smoothing, adjustment."""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined
from shipcast.forecast.flags import Flag
from shipcast.forecast.legacy.adjustment import adjust
from shipcast.forecast.legacy.features import Encoded
from shipcast.forecast.legacy.guard import Guards, shrink, shrinkage_of
from shipcast.forecast.models.predictors import SMOOTHING

_UNSUPPORTED, _OUTDATED = int(Flag.UNSUPPORTED), int(Flag.OUTDATED)


class Finishing(NamedTuple):
    """For K carriers, L locations and the D days of the support. The last carrier and location stand for new ones."""

    first_day: int
    tail_excess: float
    outdated_after: int  # a day since 1970
    calibration: Floats  # (K + 1, 2) a blend's slope and shift, or NaN
    guards: Guards
    prior: Floats  # (D,) to smooth toward; empty for a point forecast, which is finished once it is guarded
    offsets: Floats  # (K + 1, STAGES) zero for a carrier without an adjustment
    carrier_flags: Ints  # (K + 1,)
    location_flags: Ints  # (L + 1,)


@compiled
def finish(finishing: Finishing, encoded: Encoded, probabilities: Floats) -> Floats:
    """Changes `probabilities` (n, D) and the flags in place. Returns each row's expected days past the support."""
    overflow = np.empty(len(probabilities))
    for row in range(len(probabilities)):
        overflow[row] = _finish_row(finishing, encoded, row, probabilities[row])
    return overflow


@inlined
def _finish_row(finishing: Finishing, encoded: Encoded, row: int, probabilities: Floats) -> float:
    rows, days, last = encoded.rows, encoded.shift[row], len(probabilities) - 1
    carrier = rows.carrier[row]
    if not np.isnan(finishing.calibration[carrier, 0]):
        _recalibrate(probabilities, finishing.calibration[carrier, 0], finishing.calibration[carrier, 1])
    overflow = probabilities[last] * finishing.tail_excess * (days >= 0)
    overflow += _shift(probabilities, days)
    shrinkage = shrinkage_of(finishing.guards, rows, row)
    if shrinkage:
        overflow = shrink(finishing.guards, encoded, row, shrinkage, finishing.first_day, probabilities, overflow)
    encoded.flags[row] |= (
        finishing.carrier_flags[carrier]
        | finishing.location_flags[rows.location[row]]
        | _UNSUPPORTED * (shrinkage > 0 or days != 0)
        | _OUTDATED * (rows.day[row] > finishing.outdated_after)
    )
    if not len(finishing.prior):
        return float(overflow)

    for column in range(last + 1):
        probabilities[column] = (1 - SMOOTHING) * probabilities[column] + SMOOTHING * finishing.prior[column]
    first, is_adjusted = encoded.earliest[row] - finishing.first_day, False
    _not_before(probabilities, min(first, last))
    for offset in finishing.offsets[carrier]:
        is_adjusted |= offset != 0
    if is_adjusted:
        overflow = adjust(probabilities, overflow, finishing.first_day, finishing.offsets[carrier])
    return float(max(overflow, first - last))


@inlined
def _recalibrate(probabilities: Floats, slope: float, shift: float) -> None:
    """Turns one row's cumulative probability F into expit(slope × logit(F) + shift), in place."""
    cumulative, previous, scale = 0.0, 0.0, np.exp(-shift)
    for day in range(len(probabilities)):
        cumulative += probabilities[day]
        if cumulative >= 1 - 1e-12 or day == len(probabilities) - 1:
            current = 1.0
        else:
            current = 1 / (1 + scale * (1 / cumulative - 1) ** slope) if cumulative > 0 else 0.0
        probabilities[day], previous = current - previous, current


@compiled
def shift_rows(probabilities: Floats, days: Ints) -> Floats:
    """Makes each row later by its `days`, in place. Returns the expected days that this puts past the support."""
    overflow = np.empty(len(days))
    for row in range(len(days)):
        overflow[row] = _shift(probabilities[row], days[row])
    return overflow


@inlined
def _shift(probabilities: Floats, days: int) -> float:
    last, overflow = len(probabilities) - 1, 0.0
    for step in range(last + 1 if days else 0):
        column = last - step if days > 0 else step
        chance, probabilities[column] = probabilities[column], 0.0
        probabilities[min(max(column + days, 0), last)] += chance
        overflow += chance * max(column + days - last, 0)
    return overflow


@inlined
def _not_before(probabilities: Floats, first: int) -> None:
    """Moves the probability of arriving before the column `first` onto that day."""
    for column in range(first):
        probabilities[first] += probabilities[column]
        probabilities[column] = 0.0
