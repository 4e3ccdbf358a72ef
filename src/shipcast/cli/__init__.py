"""The `shipcast` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import logging
import os
import sys

import typer

from shipcast.cli import (
    backtesting,
    compiling,
    flows,
    forecasting,
    models,
    risks,
    routing,
    scoring,
    servers,
    solving,
    tables,
)
from shipcast.errors import ShipcastError

app = typer.Typer(
    help="Learns how carriers really deliver, and routes each order for the lowest cost plus lateness.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    *(flows.demo, tables.generate, tables.init, tables.validate, flows.retrain, backtesting.backtest, flows.trial),
    *(flows.refresh, risks.at_risk, scoring.scorecard),
    *(forecasting.forecast, routing.route, routing.promise, solving.solve, servers.up, servers.serve),
    compiling.precompile,
):
    app.command()(_command)
app.add_typer(models.app, name="models")


def main() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%H:%M:%S"))
    log = logging.getLogger("shipcast")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        app(prog_name="shipcast")
    except Exception as error:
        if os.environ.get("SHIPCAST_DEBUG"):
            raise
        sys.exit(f"Error: {_describe_error(error)}")


def _describe_error(error: Exception) -> str:
    if isinstance(error, ShipcastError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        cause = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
        return f"{cause}. Check the path, its permissions and the free space."
    return f"shipcast failed unexpectedly: {error!r}. Run again with SHIPCAST_DEBUG=1 for the traceback."
