"""The daily refresh beside the weekly run, on a small history with real MLflow and Prefect's events."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from mlflow import MlflowClient

from shipcast.errors import ShipcastError
from shipcast.registry import pruning, versions
from shipcast.registry.locks import training_turn
from shipcast.results.exports import find_baseline
from shipcast.tasks import refreshing, training
from tests import faults
from tests.support import START, history, workspace_of
from tests.system.servers import until
from tests.system.sites import without_worker_processes
from tests.system.training_runs import (
    DEVIATIONS,
    SETTINGS,
    context_of,
    daily_run,
    was_announced,
    weekly_run,
    workspace,
)


def day(number):
    return START.date() + timedelta(days=number)


def on(site, number, deviations=DEVIATIONS):
    return workspace(site, deviations, day(number))


def test_a_rollback_undoes_the_last_retraining_and_stays_until_a_new_export(site, monkeypatch):
    monkeypatch.setattr(pruning, "REFRESHED_VERSIONS_KEPT", 1)
    weekly_run(on(site, 40))
    first = daily_run(on(site, 41))
    assert (first.version.refreshes, first.version.tags["family"]) == (1, "forest")
    assert site.aliases() == {"champion": 2, "previous": 1}
    weekly_run(on(site, 47), "hazard")
    for number in (48, 49):
        daily_run(on(site, number))
    assert site.aliases() == {"champion": 5, "previous": 2}

    run_of = {version.number: version.run_id for version in versions.versions()}
    assert pruning.prune_refreshed() == [4]
    assert [version.number for version in versions.versions()] == [5, 3, 2, 1]
    assert [number for number, run in run_of.items() if not any(site.home.rglob(f"{run}/artifacts/model"))] == [4]

    site.run("models", "rollback")
    again = daily_run(on(site, 49))
    assert (again.challenger, site.aliases()) == (None, {"champion": 2, "previous": 5})
    assert "has since been replaced" in str(again)
    assert daily_run(on(site, 50)).version.refreshes == 1
    assert site.aliases() == {"champion": 6, "previous": 5}


def test_the_weekly_run_judges_the_whole_week_although_refreshes_have_followed_it(site):
    rng, cut = np.random.default_rng(0), day(59)
    steady = pl.concat(history(rng.choice([-1, 0, 1], 3000, p=[0.3, 0.6, 0.1]), name) for name in ("steady", "slowed"))
    rows = faults.delayed(steady, "slowed", day(49), cut, 2)
    weekly_run(workspace_of(rows, site.home / "data", SETTINGS, day(49)), "hazard")
    known = workspace_of(rows, site.home / "data", SETTINGS, cut)
    assert "follow a recent change in the deliveries of slowed." in str(daily_run(known))
    assert not [export for export in find_baseline(SETTINGS).same_setup if export.cut == cut]

    week = weekly_run(known, "hazard")
    assert f"ordered from {day(49)}, which neither had seen" in week.version.tags["reason"]
    assert [row["carrier"] for row in week.drift if row["moved"]] == ["slowed"]
    assert site.aliases() == {"champion": 3, "previous": 2}


def test_a_retraining_on_older_data_does_not_replace_a_refreshed_champion(site):
    weekly_run(on(site, 40))
    daily_run(on(site, 50))
    assert f"up to {day(50)}" in weekly_run(on(site, 47)).version.tags["reason"]
    assert site.aliases()["champion"] == 2


def test_a_missing_export_changes_nothing_and_is_announced_once_it_is_overdue(site, stack):
    weekly_run(on(site, 40))
    assert not daily_run(on(site, 40), day=day(46)).notes  # So far, exports have come weekly.
    daily_run(on(site, 41))
    assert not daily_run(on(site, 41)).notes
    late = daily_run(on(site, 41), day=day(42))
    assert (late.to_json()["new_version"], site.aliases()["champion"]) == (False, 2)
    assert until(lambda: late.notes[0] in [each["payload"]["message"] for each in stack.events("export.overdue")])


def test_a_refresh_that_the_deliveries_do_not_support_is_held_with_an_event(site, stack):
    weekly_run(on(site, 40))
    held = daily_run(on(site, 41, DEVIATIONS + 2 * (np.arange(len(DEVIATIONS)) < 250))).version
    assert (held.tags["decision"], site.aliases()) == ("held", {"champion": 1})
    assert was_announced(stack, "promotion.held", held)
    assert daily_run(on(site, 42)).version.tags["decision"] == "promoted"


def test_a_refresh_gives_way_to_a_champion_that_came_meanwhile(site):
    weekly_run(on(site, 40))
    context = context_of(on(site, 47))
    champion = refreshing.load_champion.fn(context)
    challenger = training.fit_challenger.fn(context, "forest", refreshing.hyperparameters_of.fn(champion))
    weekly_run(on(site, 47))
    assert refreshing.register_refresh.fn(context, champion, challenger).tags["decision"] == "refused"
    assert site.aliases() == {"champion": 2, "previous": 1}


def test_only_a_champion_that_the_history_continues_is_refreshed(site):
    def refusal(known, settings=SETTINGS):
        with pytest.raises(ShipcastError) as error:
            refreshing.load_champion.fn(context_of(known, settings))
        return str(error.value)

    assert "Run `shipcast retrain DATA` first" in refusal(on(site, 40))
    weekly_run(on(site, 40))
    assert f"this one ends on {day(37)}" in refusal(on(site, 38))
    assert "other data" in refusal(on(site, 41), SETTINGS.with_overrides(synthetic=True))
    assert "other data" in refusal(workspace_of(history(DEVIATIONS, "stranger"), site.home / "other"))


def test_the_flow_waits_for_a_retraining_and_keeps_to_its_own_experiment(first_week, stack, tmp_path):
    site = first_week[0].copy_to(tmp_path / "home")
    cached, client = set(site.home.glob("cache/*")), MlflowClient(site.uri)
    with site.entered(), without_worker_processes(), ThreadPoolExecutor(1) as pool:

        def hold_the_turn():
            with training_turn():
                is_held.set()
                time.sleep(3)
                return client.get_experiment_by_name("shipcast-daily")

        is_held = threading.Event()
        while_waiting = pool.submit(hold_the_turn)
        is_held.wait()
        result = site.json("refresh", stack.data, "--as-of", "2026-08-26")
    assert while_waiting.result() is None
    assert (result["version"], result["refreshes"], result["promoted"], result["cut"]) == (2, 1, True, "2026-08-26")
    run = client.get_run(result["run_id"]).info
    assert (client.get_experiment(run.experiment_id).name, run.run_name) == ("shipcast-daily", "2026-08-25 refresh")
    assert set(site.home.glob("cache/*")) == cached
    page = (site.home / "reports" / "morning.html").read_text()
    assert "The morning of Wednesday 26 August 2026" in page
    assert (
        page
        == Path(result["report"]).read_text()
        == Path(client.download_artifacts(run.run_id, "report.html", tmp_path)).read_text()
    )
    assert site.run("route", stack.data / "orders.csv", "--data", stack.data, "--method", "pto").stdout
