"""Finds the zone between two postcodes, given by their numbers. A ZIP3 is the first three digits of a US ZIP code."""

from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Ints, compiled, inlined
from shipcast.geography.postcodes import ZIP_CODES
from shipcast.network.indexing import positions, postcode_ranges


class ZoneCharts(NamedTuple):
    carrier_chart: Ints  # (K,) into `charts`, or -1 if the service has no chart
    charts: Ints  # (charts, destination ZIP3, origin ZIP3) the zone, or -1 if there is none
    exceptions: Ints  # (lines, 6) the chart, both ranges and the zone of every other line; the narrowest is last


def index_charts(zones: pl.DataFrame, carriers: pl.Series, zone_names: pl.Series) -> ZoneCharts:
    """Where lines overlap, one that names five-digit codes wins, and then the one with the fewest pairs of codes."""
    charted = carriers.filter(carriers.is_in(zones["carrier"].unique().to_list()))
    ends = [
        end for at in ("origin", "destination") for end in postcode_ranges(zones[f"{at}_zip3"], zones[f"{at}_country"])
    ]
    lines = np.column_stack([positions(zones["carrier"], charted), *ends, positions(zones["zone"], zone_names)])
    lines = lines[lines[:, 0] >= 0]
    lines = lines[np.argsort(-(lines[:, 2] - lines[:, 1] + 1.0) * (lines[:, 4] - lines[:, 3] + 1.0), kind="stable")]
    is_whole = ((lines[:, 1:5] % 100 == [0, 99, 0, 99]) & (lines[:, 1:5] < ZIP_CODES)).all(axis=1)
    charts = np.full((len(charted), 1000, 1000), -1, np.int16)
    for chart, origin, last_origin, destination, last_destination, zone in lines[is_whole].tolist():
        charts[chart, destination // 100 : last_destination // 100 + 1, origin // 100 : last_origin // 100 + 1] = zone
    return ZoneCharts(positions(carriers, charted), charts, np.ascontiguousarray(lines[~is_whole]))


@compiled
def exceptions_for(charts: ZoneCharts, destination: int) -> Ints:
    """The five-digit and foreign lines that cover `destination`."""
    lines = charts.exceptions
    return lines[(lines[:, 3] <= destination) & (destination <= lines[:, 4])]


@inlined
def find_zone(charts: ZoneCharts, exceptions: Ints, carrier: int, origin: int, destination: int) -> int:
    """`exceptions` are those for `destination`. Returns -1 if there is no zone."""
    chart = charts.carrier_chart[carrier]
    if chart < 0 or origin < 0 or destination < 0:
        return -1
    zone = charts.charts[chart, destination // 100, origin // 100] if max(origin, destination) < ZIP_CODES else -1
    for line in range(len(exceptions)):
        if exceptions[line, 0] == chart and exceptions[line, 1] <= origin <= exceptions[line, 2]:
            zone = exceptions[line, 5]
    return int(zone)
