"""Deliveries for the options that the methods chose."""

import numpy as np

from shipcast.backtest.arms import SimulatorConfig
from shipcast.domain.deviations import Deviations
from shipcast.domain.priced_order import PricedOrder
from shipcast.optimisation.sampling import Stream, uniforms

NOISE_WITHIN_DAYS = 10
"""Noise goes on the paper's support alone: on a wider one, the same noise would be a far larger disturbance."""


def perturb(simulator: SimulatorConfig, order: PricedOrder, deviations: Deviations, seed: int) -> Deviations:
    """The paper's two perturbations: noise added to each probability, and late days weighted up."""
    days, chances = deviations.days, deviations.probabilities
    if simulator.noise:
        noise = simulator.noise * (2 * uniforms(order, len(days), seed, Stream.NOISE) - 1)
        noisy = np.maximum(chances + noise * (np.abs(days) <= NOISE_WITHIN_DAYS) * (chances > 0), 0.0)
        chances = np.where(noisy.any(axis=1, keepdims=True), noisy, chances)
    if simulator.late_bias:
        chances = np.minimum(chances * (1 + simulator.late_bias * (days > 0)), 1.0)
    return Deviations(days, chances / chances.sum(axis=1, keepdims=True))
