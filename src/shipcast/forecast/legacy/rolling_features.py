"""Rolling features: the recent performance of each carrier, location and lane at an oracle's cut.

Only oracles of format 1 have them. The hazard model's levels do their work since.
"""

from dataclasses import dataclass

import numpy as np

from shipcast.arrays import Columns, Floats, Ints

SCOPES = ("carrier", "location", "destination", "lane")
NAMES = tuple(f"{scope}_{measure}" for scope in SCOPES for measure in ("pace", "late"))
COORDINATES = ("origin_lat", "origin_lon", "destination_lat", "destination_lon")

_CELL_DEGREES = 2.0
_CELLS = 2**17


def keys(carrier: Ints, location: Ints, parcels: Columns) -> list[Ints]:
    """Returns each parcel's group key for each of SCOPES.

    Destinations and lanes are cells of a latitude-longitude grid, and are separate for each carrier.
    """
    origin, destination = (
        np.nan_to_num(
            (parcels[f"{end}_lat"] + 91) // _CELL_DEGREES * 361 + (parcels[f"{end}_lon"] + 180) // _CELL_DEGREES
        ).astype(np.int64)
        for end in ("origin", "destination")
    )
    carrier_destination = carrier * _CELLS + destination
    return [carrier, location, carrier_destination, carrier_destination * _CELLS + origin]


@dataclass(frozen=True)
class RollingPerformance:
    """Two exponentially weighted measures of performance for each group.

    `pace` is the number of parcel-days in transit per delivery, and `late` is the share of due promises that were
    missed. Parcels still in flight count in both. Each is a log ratio to the overall value, shrunk toward 0, which is
    also the value of a group with no history.
    """

    keys: list[Ints]  # for each scope, ascending
    values: list[Floats]  # (keys, 2) at the cut

    def at(self, keys: list[Ints]) -> Floats:
        """Returns the (rows, len(NAMES)) features of new parcels, using the values at the cut."""
        found = []
        for key, known, values in zip(keys, self.keys, self.values, strict=True):
            at = np.minimum(np.searchsorted(known, key), len(known) - 1)
            found.append(values[at] * (known[at] == key)[:, None])
        return np.hstack(found)
