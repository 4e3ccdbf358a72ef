"""Samples that depend on the seed, the order and the option alone, so that batching and pruning change none."""

from enum import IntEnum

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.domain.deviations import Deviations
from shipcast.domain.priced_order import PricedOrder, name_keys


class Stream(IntEnum):
    """Independent sequences for the same option."""

    SCENARIOS = 0
    EVALUATION = 1
    REALISATIONS = 2
    NOISE = 3


def uniforms(order: PricedOrder, count: int, seed: int, stream: Stream) -> Floats:
    """(V, count) within 0 to 1. A larger `count` extends the same sequence."""
    start = name_keys([f"{seed} {stream.value} {order.order_id}"])[0]
    return _uniforms(start, order.locations.keys[order.location], order.carriers.keys[order.carrier], count)


def draw(order: PricedOrder, deviations: Deviations, count: int, seed: int, stream: Stream) -> Ints:
    """(V, count) indices into `deviations.days`."""
    return _invert(deviations.cumulative(), uniforms(order, count, seed, stream))


@compiled
def _mix(state: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def _uniforms(start: np.uint64, location_keys: Ints, carrier_keys: Ints, count: int) -> Floats:
    drawn = np.empty((len(location_keys), count))
    for option in range(len(drawn)):
        state = _mix(_mix(start ^ location_keys[option]) ^ carrier_keys[option])
        for sample in range(count):
            bits = _mix(state + np.uint64(sample + 1) * np.uint64(0x9E3779B97F4A7C15))
            drawn[option, sample] = np.int64(bits >> np.uint64(11)) * 2.0**-53
    return drawn


@compiled
def _invert(cumulative: Floats, uniform: Floats) -> Ints:
    days = np.zeros(uniform.shape, np.int64)
    for option in range(len(cumulative)):
        for day in range(cumulative.shape[1] - 1):
            reached = cumulative[option, day] / cumulative[option, -1]
            for sample in range(uniform.shape[1]):
                days[option, sample] += reached <= uniform[option, sample]
    return days
