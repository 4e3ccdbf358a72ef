"""The blend: the hazard model, with as much of the lookup table mixed in as a thin history needs."""

from dataclasses import dataclass

from shipcast.arrays import Floats, Ints
from shipcast.forecast.departures import Departures
from shipcast.forecast.features import Rows
from shipcast.forecast.models.hazard import Hazard

_EVEN_PARCELS = 150
"""With so many delivered parcels, the two have equal weights. docs/results.md has what that gains."""
_LEAST_WEIGHT = 0.1
"""A smaller weight would slow every forecast, and gain nothing."""


@dataclass(frozen=True)
class Blend:
    """A weighted mean of two models' distributions."""

    hazard: Hazard
    table: Hazard
    table_weight: float

    def probabilities(self, rows: Rows, days: Ints) -> Floats:
        own, table = self.hazard.probabilities(rows, days), self.table.probabilities(rows, days)
        return own + self.table_weight * (table - own)

    def probabilities_from(self, rows: Rows, days: Ints, departures: Departures) -> Floats:
        own, table = (each.probabilities_from(rows, days, departures) for each in (self.hazard, self.table))
        return own + self.table_weight * (table - own)


def blend(hazard: Hazard, table: Hazard, delivered: int) -> Blend | Hazard:
    """The blend for a history with so many `delivered` parcels. For a long one, that is the hazard model alone."""
    weight = _EVEN_PARCELS / (_EVEN_PARCELS + delivered)
    return Blend(hazard, table, weight) if weight >= _LEAST_WEIGHT else hazard
