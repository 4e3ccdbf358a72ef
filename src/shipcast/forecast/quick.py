"""An oracle as compiled code takes it, so that an order can be forecast and planned in one call."""

from typing import NamedTuple

from shipcast.arrays import Floats, Ints, spliced
from shipcast.forecast.arrivals import Finishing, finish
from shipcast.forecast.encoder import Encoding
from shipcast.forecast.features import Habits, build_rows
from shipcast.forecast.models.hazard import Leg, slip_probabilities


class QuickForecaster(NamedTuple):
    """An oracle whose carriers all have the one hazard model."""

    encoding: Encoding
    habits: Habits
    handover: Leg
    delivery: Leg
    finishing: Finishing
    slips: int


@spliced
def forecast_arrivals(forecaster: QuickForecaster, coded: Floats) -> tuple[Floats, Ints, Ints]:
    """The chance (n, slips) and the day (n, slips) of each arrival, and each parcel's flags."""
    rows, first = build_rows(forecaster.encoding, forecaster.habits, coded), forecaster.finishing.first_slip
    probabilities = slip_probabilities(forecaster.handover, forecaster.delivery, rows, first, forecaster.slips)
    return probabilities, finish(forecaster.finishing, rows, probabilities), rows.flags
