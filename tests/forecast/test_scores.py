import numpy as np
import pytest

from shipcast.domain.deviations import Deviations
from shipcast.forecast import scores
from shipcast.forecast.outcomes import Outcomes

DAYS = np.arange(-1, 3)


def test_scores_worked_by_hand():
    summary = scores.summarise(
        Deviations(DAYS, np.array([[0.2, 0.5, 0.2, 0.1]])), Outcomes(np.array([1]), np.array([99]))
    )
    assert summary == pytest.approx(
        {
            "crps": 0.2**2 + 0.7**2 + 0.1**2,
            "log_loss": -np.log(0.2),
            "brier": 0.2**2 + 0.5**2 + 0.8**2 + 0.1**2,
            "mse": 0.8**2,
            "pinball_0.025": 0.05,
            "pinball_0.05": 0.1,
            "pinball_0.5": 0.5,
            "pinball_0.95": 0.05,
            "pinball_0.975": 0.025,
            "coverage": 1,
            "width": 3,
            "late_calibration_error": 0.7,
        }
    )


def test_crps_is_the_energy_form_even_outside_the_support():
    chances = np.random.default_rng(0).dirichlet(np.ones(4), 12)
    outcomes = np.arange(-5, 7)
    spread = np.einsum("ni,nj,ij->n", chances, chances, np.abs(DAYS[:, None] - DAYS))
    energy = (chances * np.abs(DAYS - outcomes[:, None])).sum(axis=1) - spread / 2
    assert scores.crps(Deviations(DAYS, chances), Outcomes(outcomes, np.full(12, 99))) == pytest.approx(energy)


@pytest.mark.parametrize("loss", scores.LOSSES)
def test_with_parcels_in_flight_the_truth_still_beats_the_punctual_forecast(loss):
    rng = np.random.default_rng(0)
    truth = np.array([0.1, 0.4, 0.2, 0.3])
    deviation = rng.choice(DAYS, 20_000, p=truth)
    censored_at = rng.integers(0, 4, 20_000)
    outcomes = Outcomes(np.minimum(deviation, censored_at), censored_at)
    arrived_only = np.bincount(deviation[outcomes.arrived] + 1) / outcomes.arrived.sum()
    honest, punctual = (
        scores.LOSSES[loss](Deviations(DAYS, np.tile(each, (20_000, 1))), outcomes).mean()
        for each in (truth, arrived_only)
    )
    assert honest < punctual
