"""Two machines with one registry never promote over each other's heads."""

import os
import subprocess
import sys

import pytest

from shipcast.errors import ShipcastError
from shipcast.jobs import run_here
from shipcast.paths import home_id
from shipcast.registry import locks, versions
from shipcast.registry.connection import connect
from shipcast.registry.runs import Run
from shipcast.tasks import registry
from shipcast.tasks.context import RunContext
from shipcast.tasks.tracking import TrackedRun
from shipcast.tasks.training import Challenger

pytestmark = pytest.mark.slow

PROMOTE = """
import sys
from shipcast.forecast import store
from shipcast.registry import versions
print(versions.aliased("champion").number, flush=True)
sys.stdin.read()
try:
    versions.promote(int(sys.argv[1]), replacing=1)
except versions.ChampionChanged:
    sys.exit(3)
"""


@pytest.fixture(autouse=True)
def first_champion(register):
    versions.promote(register())


def aliases():
    return {alias: version.number for version in versions.versions() for alias in version.aliases}


def test_of_machines_that_replace_one_champion_at_once_only_one_does(register, tmp_path):
    machines = {
        number: subprocess.Popen(
            [sys.executable, "-c", PROMOTE, str(number)],
            env=os.environ | {"SHIPCAST_HOME": str(tmp_path / str(number))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        for number in (register(), register())
    }
    assert [machine.stdout.readline() for machine in machines.values()] == [b"1\n"] * 2
    for machine in machines.values():
        machine.stdin.close()
    by_status = {machine.wait(): number for number, machine in machines.items()}
    assert set(by_status) == {0, 3}
    assert aliases() == {"champion": by_status[0], "previous": 1}


def test_a_lock_that_was_left_behind_is_released_only_by_its_own_machine(register, monkeypatch):
    monkeypatch.setattr(locks, "WAIT_SECONDS", 0)
    number = register()
    with connect() as client:
        client.create_registered_model(locks.LOCK, description="elsewhere")
        with pytest.raises(ShipcastError, match=r"Another machine \(elsewhere\).*delete the registered model"):
            versions.promote(number)
        assert aliases() == {"champion": 1}
        client.update_registered_model(locks.LOCK, home_id())
        versions.promote(number)
        assert [model.name for model in client.search_registered_models()] == ["shipcast-oracle"]
    assert aliases() == {"champion": number, "previous": 1}


def test_a_challenger_is_compared_again_if_the_champion_changes_meanwhile(
    register, workspace, settings, evaluation, tmp_path, monkeypatch
):
    compare, opponents = registry._compare_with_champion, []

    def overtaken_once(current, *arguments):
        if not opponents:
            versions.promote(register())
        opponents.append(current.number)
        return compare(current, *arguments)

    monkeypatch.setattr(registry, "_compare_with_champion", overtaken_once)
    monkeypatch.setattr(registry, "run_jobs", run_here)
    context = RunContext(workspace, settings, TrackedRun(Run.start("test", {}), tmp_path), workspace.cut)
    challenger = Challenger("forest", evaluation.trained.oracles["forest"], evaluation.configs, [], [], {}, [])
    version = registry.register_and_promote.fn(context, challenger, evaluation)
    assert (opponents, version.tags["compared_with"]) == ([1, 2], "2")
    assert aliases() == {"champion": 3, "previous": 2}
