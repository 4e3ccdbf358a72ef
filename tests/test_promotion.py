from dataclasses import replace
from datetime import date

import pytest

from shipcast.registry.promotion import decide


def knowing(oracle, **ground):
    return replace(oracle, ground=replace(oracle.ground, **ground))


@pytest.mark.parametrize(
    ("ground", "promote", "reason"),
    [
        ({}, True, "within the tolerance"),
        ({"cut": date(2026, 8, 31)}, True, "No comparison was possible"),
        ({"cut": date(2026, 9, 7)}, False, "up to 2026-09-07"),
        ({"synthetic": False}, False, "never replaces one of real data"),
    ],
)
def test_when_an_equal_challenger_serves(oracles, heard, workspace, settings, ground, promote, reason):
    decision = decide(
        [knowing(oracles["forest"], **ground)], lambda _: oracles["forest"], heard.holdout.start, workspace, settings
    )
    assert decision.promote == promote
    assert reason in decision.reason


def test_a_champion_that_has_seen_everything_is_stood_in_for_by_its_twin(oracles, heard, workspace, settings):
    champions = [knowing(oracles["blend"], cut=workspace.cut), oracles["blend"]]
    decision = decide(champions, lambda _: oracles["forest"], heard.holdout.start, workspace, settings)
    assert (decision.promote, decision.champion_crps) == (False, pytest.approx(heard.crps["blend"]))
    assert "twin" in decision.reason
