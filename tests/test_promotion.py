from dataclasses import replace
from datetime import date

import pytest

from shipcast.registry.promotion import decide


def knowing(oracle, **preprocessing):
    return replace(oracle, preprocessing=replace(oracle.preprocessing, **preprocessing))


@pytest.mark.parametrize(
    ("preprocessing", "promote", "reason"),
    [
        ({}, True, "within the tolerance"),
        ({"cut": date(2026, 8, 31)}, True, "No comparison was possible"),
        ({"cut": date(2026, 9, 7)}, False, "up to 2026-09-07"),
        ({"synthetic": False}, False, "never replaces one of real data"),
    ],
)
def test_when_an_equal_challenger_serves(oracles, evaluation, workspace, settings, preprocessing, promote, reason):
    decision = decide(
        [knowing(oracles["forest"], **preprocessing)],
        lambda _: oracles["forest"],
        evaluation.holdout.start,
        workspace,
        settings,
    )
    assert decision.promote == promote
    assert reason in decision.reason


def test_a_champion_that_has_seen_everything_is_stood_in_for_by_its_twin(oracles, evaluation, workspace, settings):
    champions = [knowing(oracles["blend"], cut=workspace.cut), oracles["blend"]]
    decision = decide(champions, lambda _: oracles["forest"], evaluation.holdout.start, workspace, settings)
    assert (decision.promote, decision.champion_crps) == (False, pytest.approx(evaluation.crps["blend"]))
    assert "twin" in decision.reason
