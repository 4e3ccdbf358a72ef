from types import SimpleNamespace

import pytest

from shipcast.backtest import wording


@pytest.mark.parametrize(
    ("lead", "ending"),
    [
        (0.03, "expected 8.0%."),
        (0.01, "The lead over quoted could be chance."),
        (-0.01, "On these orders quoted does at least as well."),
    ],
)
def test_only_a_lead_over_quoted_is_called_one(lead, ending):
    case = SimpleNamespace(
        method="expected",
        steps=[{}, {"label": "quoted", "saving": 0.05}, {"label": "expected", "saving": 0.05 + lead}],
        against=[{}, {"label": "quoted", "saving": lead, "saving_ci": 0.02}],
    )
    assert wording.steps(case)[0].endswith(ending)
