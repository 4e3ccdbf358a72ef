"""Perturbs the simulator's delivery distributions, to test how sensitive a backtest is to errors in them."""

import numpy as np

from shipcast.backtest.arms import SimulatorConfig
from shipcast.domain.deviations import Deviations
from shipcast.domain.priced_order import PricedOrder
from shipcast.optimisation.sampling import Stream, uniforms

NOISE_WITHIN_DAYS = 10
"""Noise is limited to the paper's support of ±10 days. On a wider one it would move far more probability."""


def perturb(simulator: SimulatorConfig, order: PricedOrder, deviations: Deviations, seed: int) -> Deviations:
    """Applies the paper's two perturbations, and renormalises each option's distribution.

    Uniform noise is added to each positive probability, unless that would leave the option with only zeros. Then the
    probabilities of late days are multiplied by `1 + late_bias`, up to a maximum of 1.
    """
    days = deviations.days
    probabilities = deviations.probabilities
    if simulator.noise:
        by_day = uniforms(order, 2 * NOISE_WITHIN_DAYS + 1, seed, Stream.NOISE)  # the same on any support
        noise = simulator.noise * (2 * by_day.take(days + NOISE_WITHIN_DAYS, axis=1, mode="clip") - 1)
        noisy = np.maximum(probabilities + noise * (np.abs(days) <= NOISE_WITHIN_DAYS) * (probabilities > 0), 0.0)
        probabilities = np.where(noisy.any(axis=1, keepdims=True), noisy, probabilities)
    if simulator.late_bias:
        probabilities = np.minimum(probabilities * (1 + simulator.late_bias * (days > 0)), 1.0)
    probabilities = probabilities / probabilities.sum(axis=1, keepdims=True)
    if deviations.overflow is None:
        return Deviations(days, probabilities)
    tail_weight = probabilities[:, -1] / np.maximum(deviations.probabilities[:, -1], 1e-300)
    return Deviations(days, probabilities, deviations.overflow * tail_weight)
