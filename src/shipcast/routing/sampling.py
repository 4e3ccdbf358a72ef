"""Samples that depend on the seed, the order and the option alone, so that batching and pruning change none."""

from enum import IntEnum

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.deviations import Deviations
from shipcast.routing.order import PricedOrder, name_keys


class Stream(IntEnum):
    """Independent sequences for the same option."""

    SCENARIOS = 0
    EVALUATION = 1
    REALISATIONS = 2


def draw(order: PricedOrder, deviations: Deviations, count: int, seed: int, stream: Stream) -> Ints:
    """(V, count) indices into `deviations.days`. A larger `count` extends the same sequence."""
    start = name_keys([f"{seed} {stream.value} {order.order_id}"])[0]
    keys = order.locations.keys[order.location], order.carriers.keys[order.carrier]
    return _draw(start, *keys, deviations.cumulative(), count)


@compiled
def _mix(state: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def _draw(start: np.uint64, location_keys: Ints, carrier_keys: Ints, cumulative: Floats, count: int) -> Ints:
    drawn = np.zeros((len(cumulative), count), np.int32)
    uniform = np.empty(count)
    for option in range(len(cumulative)):
        state = _mix(_mix(start ^ location_keys[option]) ^ carrier_keys[option])
        for sample in range(count):
            state += np.uint64(0x9E3779B97F4A7C15)
            uniform[sample] = (_mix(state) >> np.uint64(11)) * 2.0**-53 * cumulative[option, -1]
        for day in range(cumulative.shape[1] - 1):
            reached = cumulative[option, day]
            for sample in range(count):
                drawn[option, sample] += reached <= uniform[sample]
    return drawn
