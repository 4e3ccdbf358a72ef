"""`demo`, `retrain`, `backtest` and `trial`: the commands that run a Prefect flow."""

import logging
import os
import shlex
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from shipcast.cli.options import AsOf, Config, Data, Effort, Json, Release, Seed
from shipcast.cli.output import show
from shipcast.enums import STUDIES, Scale
from shipcast.paths import home

log = logging.getLogger(__name__)


def _start_prefect(data: Path, config: Path | None) -> None:
    """Checks the data path and the settings, then connects to Prefect or starts a temporary server."""
    from filelock import FileLock

    from shipcast.endpoints import configure_prefect, require_prefect
    from shipcast.ingest.reader.table_files import find_table
    from shipcast.local.processes import stop_at_exit
    from shipcast.settings import load_settings

    find_table(data, "shipments", load_settings(config, data))
    if not os.environ.get("SHIPCAST_DEBUG"):
        # Prefect's console log would repeat shipcast's messages, with tracebacks.
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    configure_prefect()
    if api := os.environ.get("PREFECT_API_URL"):
        if "prefect.cloud" not in api:
            require_prefect(api)
        return
    from prefect.server.api.server import SubprocessASGIServer

    log.info("Starting a temporary Prefect server")
    server = SubprocessASGIServer()
    with FileLock(home("locks") / "prefect-schema"):
        server.start()
    if server.server_process is not None:
        stop_at_exit(server.server_process.pid)


def retrain(
    data: Data, as_of: AsOf = None, effort: Effort = None, config: Config = None, as_json: Json = False
) -> None:
    """Validate, train, backtest, register, and promote unless worse than the champion."""
    _start_prefect(data, config)
    from shipcast.flows.retrain import retrain

    result = retrain(
        data=str(data.resolve()),
        config=str(config) if config else None,
        as_of=as_of.date() if as_of else None,
        effort=effort,
    )
    show(result, as_json)


def backtest(
    data: Data,
    study: Annotated[list[str] | None, Option(metavar="NAME", help=f"Repeatable: all, {', '.join(STUDIES)}.")] = None,
    as_of: AsOf = None,
    effort: Effort = None,
    orders: Annotated[int | None, Option(min=1, metavar="N", help="How many held-out orders to route.")] = None,
    single_items: Annotated[bool, Option("--single-items", help="Put orders of one unit in the studies too.")] = False,
    rates: Annotated[Path | None, Option(metavar="FILE", help="What if these rate cards applied.")] = None,
    without_carrier: Annotated[list[str] | None, Option(metavar="NAME", help="What if this carrier were gone.")] = None,
    without_location: Annotated[
        list[str] | None, Option(metavar="NAME", help="What if this location were closed.")
    ] = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Compare routing methods on a held-out week."""
    if unknown := [name for name in study or () if name not in ("all", *STUDIES)]:
        raise BadParameter(f"{unknown[0]!r} is not one of all, {', '.join(STUDIES)}.", param_hint="--study")
    _start_prefect(data, config)
    from shipcast.flows.backtest import backtest

    studies: list[Any] = study or []
    result = backtest(
        data=str(data.resolve()),
        config=str(config) if config else None,
        as_of=as_of.date() if as_of else None,
        effort=effort,
        studies=studies,
        orders=orders,
        single_items=single_items or None,
        rates=str(rates.resolve()) if rates else None,
        without_carriers=without_carrier or None,
        without_locations=without_location or None,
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
    _start_prefect(data, config)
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
    """Generate a synthetic retailer, and run the whole weekly loop on it."""
    from shipcast.synthetic.generate import generate

    data = home("demo")
    log.info("Generating a synthetic retailer in %s", data)
    generate(data, scale, seed, release=release)
    _start_prefect(data, config)
    from shipcast.flows.backtest import backtest
    from shipcast.flows.retrain import retrain

    config_file = str(config) if config else None
    result = retrain(data=str(data), config=config_file, effort=effort)
    if result.findings is None:  # The same demo has run before, so this backtest reuses its cached work.
        result = replace(result, findings=backtest(data=str(data), config=config_file, effort=effort).findings)
    show(result, as_json)
    if not as_json:
        print(_next_steps(data, result.version.uri if "champion" not in result.version.aliases else None))


def _next_steps(data: Path, model: str | None) -> str:
    def short(path: Path) -> str:
        return shlex.quote(str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path))

    command = "shipcast" if shutil.which("shipcast") else short(Path(sys.executable).with_name("shipcast"))
    orders = short(next(data.glob("orders.*")))
    shipments = short(next(data.glob("shipments.*")))
    model_flag = f" --model {model}" if model else ""
    steps = {
        "Route today's orders": f"route {orders} --data {short(data)}{model_flag}",
        "Forecast parcels": f"forecast {shipments}{model_flag}",
        "Run every study": f"backtest {short(data)} --study all",
        "Browse MLflow and Prefect": "up",
    }
    return "\nNext:" + "".join(f"\n  {command} {arguments}  # {purpose}" for purpose, arguments in steps.items())
