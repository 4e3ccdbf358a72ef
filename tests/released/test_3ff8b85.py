"""What release 3ff8b85 added goes on working: its names, plans, waves, promises, trials and logs."""

import inspect
import shutil
from pathlib import Path

import pytest
from typer.main import get_command

import shipcast as package
from shipcast.cli import app
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset
from shipcast.service.app import create_app
from shipcast.settings import Settings, load_settings
from shipcast.trial.analysis import analyse
from shipcast.trial.export import Export
from shipcast.trial.reader import Log
from tests.released.support import assert_includes
from tests.support import json_lines, shipcast

ORDERS = ("data/orders.csv", "--data", "data")


@pytest.fixture
def release():
    return "3ff8b85"


def records_in(folder):
    return [record for file in sorted(Path(folder).iterdir()) for record in json_lines(file.read_text())]


def test_every_command_keeps_its_flags(answers):
    for name, flags in answers["interface"]["flags"].items():
        command = get_command(app)
        for word in name.split():
            command = command.commands[word]
        assert set(flags) <= {flag for parameter in command.params for flag in parameter.opts}, name


def test_every_setting_is_read(answers):
    released = answers["interface"]["settings"]
    assert_includes(Settings.model_validate(released).model_dump(mode="json"), released)


def test_the_python_api_keeps_its_names_and_parameters(answers):
    assert set(answers["interface"]["names"]) <= set(package.__all__)
    for name, parameters in answers["interface"]["parameters"].items():
        assert set(parameters) <= set(inspect.signature(getattr(package.Shipcast, name)).parameters), name


def test_the_service_keeps_its_routes_and_fields(answers):
    schema = create_app(None, None, 1).openapi()
    for path, verbs in answers["interface"]["routes"].items():
        assert set(verbs) <= schema["paths"][path].keys()
    for name, fields in answers["interface"]["fields"].items():
        assert set(fields) <= schema["components"]["schemas"][name]["properties"].keys(), name


@pytest.mark.parametrize("method", ["quoted", "expected"])
def test_plans_in_turn(answers, method):
    assert_includes(json_lines(shipcast("route", *ORDERS, "--method", method).stdout), answers["plans"][method])


@pytest.mark.parametrize(
    ("name", "flags"), [("explained", ["--independent", "--explain"]), ("look_ahead", ["--look-ahead"])]
)
def test_explained_plans_and_those_that_look_ahead(answers, name, flags):
    assert_includes(json_lines(shipcast("route", *ORDERS, *flags).stdout), answers[name])


def test_a_wave_and_its_log(answers, tmp_path):
    """The plans in turn win here. The release called them optimal, though its bound did not hold for them."""
    done = shipcast("route", *ORDERS, "--wave", "--log", tmp_path)
    plans = json_lines(done.stdout)
    assert_includes(plans, answers["wave"], ["seconds", "status"])
    assert_includes(records_in(tmp_path), records_in("wave-log"), ["time", "status", "table_versions"])
    assert {each["status"] for each in (*plans, *records_in(tmp_path))} == {"feasible"}
    assert {plan["gap"] for plan in plans} == {1}
    assert "no bound is proven" in done.stderr


def test_promises(answers):
    assert_includes(json_lines(shipcast("promise", *ORDERS, "--confidence", 0.8).stdout), answers["promises"])


def test_a_trial_goes_on_in_the_released_log_with_the_same_arms(answers, tmp_path):
    log = shutil.copytree("log", tmp_path / "log")
    flags = ("--independent", "--trial", 0.5, "--log", log)
    plans = json_lines(shipcast("route", "live-orders.csv", "--data", "data", *flags).stdout)
    assert {plan["order_id"]: plan["arm"] for plan in plans} == answers["arms"]
    released = records_in("log")
    assert_includes([each for each in records_in(log) if each not in released], released, ["time", "table_versions"])


@pytest.mark.parametrize(("name", "folder"), [("trial", "log"), ("shadow", "shadow-log")])
def test_a_released_log_gives_the_released_comparison(answers, tmp_path, name, folder):
    data = Path("export").resolve()
    settings = load_settings(None, data)
    workspace = Workspace.create(data, read_dataset(data, settings).tables, tmp_path, settings)
    result = analyse(Log.read(Path(folder)), Export.of(workspace, settings), None, ())
    of_the_flow = ["run_id", "tracking_uri", "report", "backtest"]
    # The estimates and the verdicts are the released ones. An interval may be wider, but never narrower.
    of_the_intervals = ["low", "high", "more_orders", *["headline"] * bool(result.differences)]
    assert_includes(result.to_json(), answers[name], of_the_flow + of_the_intervals)
    for measure, released in answers[name]["differences"].items():
        assert result.differences[measure]["low"] <= released["low"] + 1e-6, measure
        assert result.differences[measure]["high"] >= released["high"] - 1e-6, measure
