"""`up` and `serve`: the commands that run until Ctrl-C."""

import gc
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from shipcast.cli.options import Config, Control, Log, Model, Share
from shipcast.cli.trials import start_log, start_trial
from shipcast.errors import ShipcastError
from shipcast.paths import home

_SWITCH_SECONDS = 0.0005
"""Routing releases the GIL many times, and waits this long for it each time while a hard order is loaded into SCIP."""

Port = Annotated[int, Option(min=1, max=65535, metavar="PORT")]
Tables = Annotated[
    Path | None, Option(metavar="DATA", envvar="SHIPCAST_DATA", help="The tables. [default: the demo's]")
]


def _or_demo(data: Path | None) -> Path | None:
    return data.resolve() if data else home() / "demo" if (home() / "demo").is_dir() else None


def up(
    data: Tables = None,
    prefect_port: Port = 4200,
    mlflow_port: Port = 5000,
    deployments: Annotated[
        Path | None, Option(metavar="prefect.yaml", help="Your own schedules and parameters.")
    ] = None,
) -> None:
    """Run the Prefect server, a worker, the deployments and the MLflow UI on loopback."""
    from shipcast.local.stack import run_stack

    run_stack(_or_demo(data), prefect_port, mlflow_port, deployments)


def serve(
    data: Tables = None,
    host: Annotated[str, Option(metavar="ADDRESS", help="Any but loopback needs SHIPCAST_TOKEN.")] = "127.0.0.1",
    port: Port = 8000,
    model: Model = None,
    refresh: Annotated[
        float, Option(min=0.05, metavar="SECONDS", help="How often to look for new tables and a new champion.")
    ] = 5,
    time_limit: Annotated[
        float | None, Option(min=1e-9, metavar="SECONDS", help="For each order. [default: 2]")
    ] = None,
    config: Config = None,
    log_folder: Log = None,
    share: Share = None,
    control: Control = None,
    ledger: Annotated[
        str | None,
        Option(
            metavar="URL", envvar="SHIPCAST_LEDGER", help="Lets requests reserve, in sqlite:///FILE or postgresql://…"
        ),
    ] = None,
) -> None:
    """Route orders and forecast options over HTTP."""
    from shipcast.local.stack import require_free
    from shipcast.service.middleware import is_loopback

    token, tables = os.environ.get("SHIPCAST_TOKEN") or None, _or_demo(data)
    if token is None and not is_loopback(host):
        raise ShipcastError(
            f"{host} is not a loopback address, so a token is required. Set SHIPCAST_TOKEN to a long secret."
        )
    if tables is None:
        raise ShipcastError("There are no tables to route on. Give --data DATA, or run `shipcast demo` first.")
    require_free(host, port, "--port")
    # The service asks again at every refresh, and new tables wait meanwhile, so it gives up sooner than a flow does.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "10")

    import uvicorn

    from shipcast.ledger.journal import Journal
    from shipcast.service.app import create_app
    from shipcast.service.reloader import Reloader
    from shipcast.settings import load_settings

    trial = start_trial(share, control, load_settings(config, tables))
    reloader = Reloader(
        tables, model, config, time_limit, trial, start_log(log_folder, trial), Journal(ledger) if ledger else None
    )
    app = create_app(reloader, token, refresh, has_ledger=bool(ledger))
    gc.freeze()  # A collection that looked at all that is loaded would hold up a request.
    print(
        f"Serving on http://{host}:{port} (POST /route, /promise, /forecast; GET /health, /metrics, /openapi.json). "
        "Ctrl-C stops.",
        flush=True,
    )
    sys.setswitchinterval(_SWITCH_SECONDS)
    with suppress(KeyboardInterrupt):
        uvicorn.run(app, host=host, port=port, log_level="warning", access_log=False)
