"""Draws reproducible random samples for each of an order's V options (location and carrier pairs).

An option's samples depend only on the seed, the stream, the order id, the location and the carrier. Batching orders or
pruning options therefore changes no sample.
"""

from enum import IntEnum

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.domain.deviations import Deviations
from shipcast.domain.priced_order import PricedOrder, name_keys


class Stream(IntEnum):
    """The purpose of a sample. Each purpose has its own independent random sequence for the same option."""

    SCENARIOS = 0
    EVALUATION = 1
    REALISATIONS = 2
    NOISE = 3


def uniforms(order: PricedOrder, count: int, seed: int, stream: Stream) -> Floats:
    """Returns (V, count) uniform samples in [0, 1). A larger `count` extends the same sequence."""
    order_key = name_keys([f"{seed} {stream.value} {order.order_id}"])[0]
    return _uniforms(order_key, order.locations.keys[order.location], order.carriers.keys[order.carrier], count)


def draw(order: PricedOrder, deviations: Deviations, count: int, seed: int, stream: Stream) -> Ints:
    """Samples each option's deviation `count` times, and returns (V, count) indices into `deviations.days`."""
    return _inverse_cdf(deviations.cumulative(), uniforms(order, count, seed, stream))


@compiled
def _mix(state: np.uint64) -> np.uint64:
    """Hashes 64 bits with the finaliser of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def _uniforms(order_key: np.uint64, location_keys: Ints, carrier_keys: Ints, count: int) -> Floats:
    samples = np.empty((len(location_keys), count))
    for option in range(len(samples)):
        state = _mix(_mix(order_key ^ location_keys[option]) ^ carrier_keys[option])
        for sample in range(count):
            bits = _mix(state + np.uint64(sample + 1) * np.uint64(0x9E3779B97F4A7C15))
            samples[option, sample] = np.int64(bits >> np.uint64(11)) * 2.0**-53
    return samples


@compiled
def _inverse_cdf(cumulative: Floats, uniform: Floats) -> Ints:
    """Maps (V, count) uniform samples to day indices through the (V, days) cumulative probabilities."""
    day_indices = np.zeros(uniform.shape, np.int64)
    for option in range(len(cumulative)):
        for day in range(cumulative.shape[1] - 1):
            cdf = cumulative[option, day] / cumulative[option, -1]
            for sample in range(uniform.shape[1]):
                day_indices[option, sample] += cdf <= uniform[option, sample]
    return day_indices
