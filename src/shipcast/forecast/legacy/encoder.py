"""The encoder of these oracles."""

from dataclasses import dataclass

import numpy as np

from shipcast.arrays import Floats
from shipcast.forecast.encoder import Encoder
from shipcast.forecast.legacy import rolling_features
from shipcast.forecast.legacy.features import NAMES, ROLLING_FEATURES, Encoded, build_rows
from shipcast.forecast.legacy.rolling_features import RollingPerformance


@dataclass(frozen=True, eq=False)
class PromiseEncoder(Encoder):
    """An encoder whose features hold the promise and, in format 1, the rolling features."""

    rolling: RollingPerformance | None

    def encode(self, coded: Floats, longest_lead: int) -> Encoded:
        """A promise before the order's day, or beyond `longest_lead`, is moved to that bound."""
        encoded = build_rows(self.encoding, coded, 0, longest_lead)
        if self.rolling is not None:
            rows, is_blanked = encoded.rows, self.encoding.is_blanked[encoded.rows.carrier]
            places = {
                name: np.where(is_blanked[:, NAMES.index(name)], np.nan, coded[:, self.positions[name]])
                for name in rolling_features.COORDINATES
            }
            keys = rolling_features.keys(rows.carrier, rows.location, places)
            rows.features[:, : len(ROLLING_FEATURES)] = self.rolling.at(keys)
        return encoded
