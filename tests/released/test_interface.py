"""The Python API, flags and settings that release 7a014fe documented."""

import importlib
import inspect
import json

import pytest
import yaml
from typer.main import get_command

import shipcast as package
from shipcast import Line, Order, Parcel, Plan, Shipcast, ShipcastError
from shipcast.cli import app
from shipcast.settings import load_settings
from tests.released.support import ORDER, assert_includes
from tests.support import json_lines, shipcast

FLAGS = {
    "demo": "--scale --seed --effort --config --json",
    "generate": "--scale --seed --json",
    "validate": "--as-of --set-aside --config --json",
    "retrain": "--as-of --effort --config --json",
    "backtest": "--study --as-of --effort --orders --single-items --rates --without-carrier --without-location "
    "--config --json",
    "forecast": "--model --config --json",
    "route": "--data --method --independent --explain --max-parcels --partial --engine --time-limit --model --config",
    "solve": "--method --engine --time-limit --config",
    "up": "--data --prefect-port --mlflow-port --deployments",
    "serve": "--data --host --port --model --refresh --config",
    "models list": "--json",
    "models promote": "--json",
    "models rollback": "--json",
}
FLOW_PARAMETERS = {
    "validate": "data config as_of",
    "retrain": "data config as_of effort",
    "backtest": "data config as_of effort studies orders single_items rates without_carriers without_locations",
}
EVERY_SETTING = """
version: 1
synthetic: true
columns: {shipments: {carrier: Courier}}
defaults: {shipments: {location: Main}}
features: {Gift Wrap: text}
units: {weight: lb, length: in, distance: miles}
timezone: America/Denver
encoding: cp1250
date_order: day-first
decimal: comma
holidays: [US, US-CO]
validation: {min_shipments: 2, max_dropped_share: 0.2, max_unrecorded_share: 0.5, max_unmatched_share: 0.2}
training: {effort: full, families: [forest, hazard, classifier, blend], trials: 2, window_days: 90,
  min_carrier_parcels: 50, lost_after_days: 20, max_deviation_days: 10, seed: 1}
routing: {method: cvar, engine: milp, late_penalty: 5, early_penalty: 1, max_parcels: 2, parcel_fee: 1, partial: true,
  coverage: 0.9, budget: 1, budget_share: 0.1, saa_problems: 2, saa_samples: 3, saa_evaluation_samples: 4,
  scenarios: 5, cvar_level: 0.8, cvar_weight: 0.4, time_limit: 9, gap: 0.1, seed: 2}
backtest: {methods: [greedy, on-time-greedy, fewest-parcels, pto, empirical-saa, carrier-saa, saa, expected,
  robust-scenarios, robust-budget, cvar], orders: 5, single_items: true, time_limit: 1, gap: 0.1, realisations: 3,
  holdout_days: 6, what_if: {rates: new.csv, without_carriers: [a], without_locations: [b]}, seed: 3}
promotion: {family_tolerance: 0.1, champion_tolerance: 0.2}
compute: {workers: 1, dask: local}
"""


@pytest.mark.parametrize("name", FLAGS)
def test_every_command_keeps_its_flags(name):
    command = get_command(app)
    for word in name.split():
        command = command.commands[word]
    assert set(FLAGS[name].split()) <= {flag for parameter in command.params for flag in parameter.opts}


@pytest.mark.parametrize("name", FLOW_PARAMETERS)
def test_every_flow_keeps_its_entrypoint_and_the_order_of_its_parameters(name):
    flow = getattr(importlib.import_module(f"shipcast.flows.{name}"), name)
    released = FLOW_PARAMETERS[name].split()
    assert list(inspect.signature(flow.fn).parameters)[: len(released)] == released


def test_every_setting_of_version_1_is_read(tmp_path):
    (tmp_path / "shipcast.yaml").write_text(EVERY_SETTING)
    assert_includes(load_settings(None, tmp_path).model_dump(mode="json"), yaml.safe_load(EVERY_SETTING))


def test_the_python_api(answers):
    assert {"Line", "Order", "Parcel", "Plan", "Shipcast", "ShipcastError"} <= set(package.__all__)
    router = Shipcast.load("data", model=None, method="expected", config=None)
    order = Order(**ORDER | {"lines": [Line(sku="SKU-00001", quantity=2)]})
    plan = router.route(order, method="greedy", stock={"SKU-00001": {"store-001": 2}}, explain=True)
    assert router.model_version == "2"
    assert plan.parcels == (Parcel("store-001", plan.parcels[0].carrier, {"SKU-00001": 2}, ()),)
    assert (plan.order_id, plan.status, plan.gap, plan.reason, plan.shortfall) == ("A1", "optimal", None, None, {})
    assert (plan.bounds, plan.seconds > 0, "synthetic data" in plan.notes) == (None, True, True)
    assert plan.explanation["cost"]["total"] > 0
    assert str(plan).startswith(f"A1: optimal, objective {plan.objective:.2f}\n  store-001 by ")
    assert Plan("A1", "optimal", 1.0, 0.5, plan.parcels).to_json()["seconds"] == 0.5
    first, second = router.route_many([order, order], method="expected", independent=True)
    assert first.parcels == second.parcels == router.route(order).parcels
    with pytest.raises(ShipcastError, match="promised_date"):
        router.route(Order(**ORDER | {"promised_date": "2026-08-01"}))


@pytest.mark.parametrize("method", ["greedy", "on-time-greedy", "fewest-parcels"])
def test_methods_without_a_forecast_give_the_released_plans(answers, method):
    done = shipcast("route", "data/orders.csv", "--data", "data", "--independent", "--method", method)
    assert_includes(json_lines(done.stdout), answers["plans"][method], ["seconds", "explanation", "model_version"])


def test_explained_plans_keep_their_fields(answers):
    """Their figures may differ, as a later release may give the same oracle a truer picture of the network."""
    plans = json_lines(shipcast("route", "data/orders.csv", "--data", "data", "--independent", "--explain").stdout)
    for now, then in zip(plans, answers["plans"]["expected"], strict=True):
        assert_includes(now, then, ["seconds", "objective", "parcels", "explanation"])
        for part in (lambda plan: plan, lambda plan: plan["explanation"], lambda plan: plan["explanation"]["cost"]):
            assert part(then).keys() <= part(now).keys()
        assert {"location", "carrier", "units", "p_on_time"} <= now["explanation"]["parcels"][0].keys()
        assert {"objective", "cost", "parcels", "why"} <= now["explanation"]["runner_up"].keys()


def test_validation_gives_the_released_report(answers):
    assert_includes(json.loads(shipcast("validate", "data", "--json").stdout), answers["validate"], ["expectations"])
