"""Records what release 3ff8b85 stores and answers, for later releases to be tested against.

Run it once with that release installed: `python -m tests.released.record_3ff8b85 3ff8b85.zip`. Never record a
release again. All the data in the archive is synthetic: it is the tiny retailer, billed by the parcel.
"""

import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from typer.main import get_command

import shipcast
from shipcast.cli import app
from shipcast.service.app import create_app
from shipcast.settings import Settings
from shipcast.synthetic.generate import generate
from shipcast.synthetic.scales import SIZES
from tests.released.archive import pack

SETTINGS = """\
synthetic: true
training: {effort: quick, trials: 1, families: [FAMILY]}
backtest: {orders: 10, realisations: 2, methods: [expected]}
"""
ORDER_COLUMNS = ("order_id", "sku", "quantity", "ordered_at", "promised_date", "destination_zip", "residential")
TRIAL_ORDERS = 400


def record(archive, folder):
    def run(*arguments):
        command = [sys.executable, "-m", "shipcast", *map(str, arguments)]
        env = os.environ | {"SHIPCAST_HOME": str(folder / "home")}
        return subprocess.run(command, cwd=folder, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout

    def json_lines(*arguments):
        return [json.loads(line) for line in run(*arguments).splitlines()]

    SIZES["tiny"] = replace(SIZES["tiny"], billing="parcel")
    generate(folder / "data", "tiny", 1)
    for family, as_of in (("classifier", "2026-08-22"), ("blend", "2026-08-24")):
        (folder / "data" / "shipcast.yaml").write_text(SETTINGS.replace("FAMILY", family))
        retrained = json.loads(run("retrain", "data", "--as-of", as_of, "--json"))
    shipments = pl.read_csv(folder / "data" / "shipments.csv", infer_schema=False)
    shipments.gather_every(200).write_csv(folder / "rows.csv")

    live = _live_orders(shipments)
    live.write_csv(folder / "live-orders.csv")
    trial = ("route", "live-orders.csv", "--data", "data", "--independent", "--trial")
    run(*trial, 0, "--log", "shadow-log")
    trial_plans = json_lines(*trial, 0.5, "--log", "log")
    shutil.copytree(folder / "data", folder / "export")
    _shipped(trial_plans, live).write_csv(folder / "export" / "shipments.csv")

    orders = ("data/orders.csv", "--data", "data")
    answers = {
        "interface": _interface(),
        "versions": json.loads(run("models", "list", "--json")),
        "retrain": retrained,
        "forecasts": {
            uri: json_lines("forecast", "rows.csv", "--json", "--model", uri)
            for uri in ("models:/shipcast-oracle/1", "models:/shipcast-oracle/2")
        },
        "plans": {method: json_lines("route", *orders, "--method", method) for method in ("quoted", "expected")},
        "explained": json_lines("route", *orders, "--independent", "--explain"),
        "look_ahead": json_lines("route", *orders, "--look-ahead"),
        "wave": json_lines("route", *orders, "--wave", "--log", "wave-log"),
        "promises": json_lines("promise", *orders, "--confidence", 0.8),
        "arms": {plan["order_id"]: plan["arm"] for plan in trial_plans},
        "trial": json.loads(run("trial", "export", "--log", "log", "--json")),
        "shadow": json.loads(run("trial", "export", "--log", "shadow-log", "--json")),
    }
    (folder / "answers.json").write_text(json.dumps(answers))
    pack(folder, archive)


def _live_orders(shipments):
    """The history's first orders, placed again four weeks later."""
    first = shipments.sort("ordered_at")["order_id"].unique(maintain_order=True).head(TRIAL_ORDERS)
    lines = shipments.filter(pl.col("order_id").is_in(first.implode())).select(ORDER_COLUMNS)
    return lines.with_columns(
        order_id="live-" + pl.col("order_id"),
        ordered_at=pl.col("ordered_at").str.to_datetime() + pl.duration(weeks=4),
        promised_date=pl.col("promised_date").str.to_date() + pl.duration(weeks=4),
    )


def _shipped(plans, live):
    """The export of a warehouse that followed the plans. One parcel in five comes two days late."""
    rng, rows = np.random.default_rng(0), []
    for plan in plans:
        days_late = 2 * (rng.random() < 0.2)
        for parcel in plan["parcels"]:
            source = {"order_id": plan["order_id"], "location": parcel["location"], "carrier": parcel["carrier"]}
            unit_cost = parcel["freight"] / sum(parcel["units"].values())
            for sku, units in parcel["units"].items():
                rows.append(source | {"sku": sku, "quantity": units, "ship_cost": unit_cost, "days_late": days_late})
    lines = pl.DataFrame(rows).join(live.drop("sku", "quantity").unique("order_id"), "order_id")
    delivered_at = pl.col("promised_date").cast(pl.Datetime) + pl.duration(days="days_late", hours=23)
    return lines.with_columns(delivered_at=delivered_at).drop("days_late")


def _interface():
    """The names that programs may rely on."""
    commands = dict(get_command(app).commands)
    commands |= {f"models {name}": each for name, each in commands.pop("models").commands.items()}
    methods = ("load", "route", "route_many", "promise", "forecast")
    schema = create_app(None, None, 1).openapi()
    return {
        "flags": {
            name: [flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")]
            for name, command in commands.items()
        },
        "settings": Settings().model_dump(mode="json"),
        "names": shipcast.__all__,
        "parameters": {name: list(inspect.signature(getattr(shipcast.Shipcast, name)).parameters) for name in methods},
        "routes": {path: list(verbs) for path, verbs in schema["paths"].items()},
        "fields": {name: list(body["properties"]) for name, body in schema["components"]["schemas"].items()},
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]).resolve(), Path(scratch).resolve())
