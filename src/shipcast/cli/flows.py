"""`demo`, `retrain`, `refresh` and `trial`: commands that run a Prefect flow."""

import json
import logging
import shlex
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from shipcast.cli.options import AsOf, Config, Data, Effort, Json, Release, Seed
from shipcast.cli.orchestration import start_prefect
from shipcast.cli.output import show
from shipcast.enums import Scale
from shipcast.paths import home

log = logging.getLogger(__name__)


def retrain(
    data: Data, as_of: AsOf = None, effort: Effort = None, config: Config = None, as_json: Json = False
) -> None:
    """Validate, train, backtest, register, and promote unless worse than the champion."""
    start_prefect(data, config)
    from shipcast.flows.retrain import retrain

    result = retrain(
        data=str(data.resolve()),
        config=str(config) if config else None,
        as_of=as_of.date() if as_of else None,
        effort=effort,
    )
    show(result, as_json)


def refresh(data: Data, as_of: AsOf = None, config: Config = None, as_json: Json = False) -> None:
    """Bring the champion up to the newest export, and write the morning page."""
    start_prefect(data, config)
    from shipcast.flows.refresh import refresh

    result = refresh(
        data=str(data.resolve()), config=str(config) if config else None, as_of=as_of.date() if as_of else None
    )
    show(result, as_json)


def trial(
    data: Data,
    log_folder: Annotated[Path, Option("--log", metavar="DIR", help="The folder that `route` or `serve` logged to.")],
    as_of: AsOf = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Compare the arms of a live trial on what was really shipped."""
    from shipcast.trial.writer import log_files

    log_files(log_folder)
    start_prefect(data, config)
    from shipcast.flows.trial import trial

    result = trial(
        data=str(data.resolve()),
        log=str(log_folder.resolve()),
        config=str(config) if config else None,
        as_of=as_of.date() if as_of else None,
    )
    show(result, as_json)


def demo(
    scale: Annotated[Scale, Option(help="The size of the synthetic retailer.")] = "demo",
    seed: Seed = 0,
    release: Release = None,
    effort: Effort = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Generate a synthetic retailer, and run the weekly and the daily flow on it."""
    from shipcast.synthetic.generate import generate

    data = home("demo")
    log.info("Generating a synthetic retailer in %s", data)
    generate(data, scale, seed, release=release)
    start_prefect(data, config)
    from shipcast.flows.backtest import backtest
    from shipcast.flows.refresh import refresh
    from shipcast.flows.retrain import retrain
    from shipcast.reporting.pages import REPORT

    config_file = str(config) if config else None
    result = retrain(data=str(data), config=config_file, effort=effort)
    if result.findings is None:  # The same demo has run before, so this backtest reuses its cached work.
        result = replace(result, findings=backtest(data=str(data), config=config_file, effort=effort).findings)
    serves = "champion" in result.version.aliases
    morning = refresh(data=str(data), config=config_file).to_json()["report"] if serves else None
    if as_json:
        print(json.dumps(result.to_json() | {"morning_page": morning}, indent=2, allow_nan=False))
        return
    print(result, _next_steps(data, None if serves else result.version.uri), sep="\n")
    print("\nOpen in a browser:")
    print(f"  The business case  {home('reports', result.tracked.run.run_id) / REPORT}")
    print(f"  The morning page   {morning or 'is written for the champion only, which this model is not'}")


def _next_steps(data: Path, model: str | None) -> str:
    def short(path: Path) -> str:
        return shlex.quote(str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path))

    command = "shipcast" if shutil.which("shipcast") else short(Path(sys.executable).with_name("shipcast"))
    orders = short(next(data.glob("orders.*")))
    shipments = short(next(data.glob("shipments.*")))
    model_flag = f" --model {model}" if model else ""
    steps = {
        "Route today's orders": f"route {orders} --data {short(data)}{model_flag}",
        "List the parcels at risk": f"at-risk {short(data)}{model_flag}",
        "See who is to blame": f"scorecard {short(data)}",
        "Forecast parcels": f"forecast {shipments}{model_flag}",
        "Run every study": f"backtest {short(data)} --study all",
        "Browse MLflow and Prefect": "up",
    }
    return "\nNext:" + "".join(f"\n  {command} {arguments}  # {purpose}" for purpose, arguments in steps.items())
