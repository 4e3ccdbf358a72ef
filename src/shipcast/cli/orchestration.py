"""Connects a command that runs a flow to Prefect."""

import logging
import os
from pathlib import Path

from shipcast.paths import home

log = logging.getLogger(__name__)


def start_prefect(data: Path, config: Path | None) -> None:
    """Checks the data path and the settings, then connects to Prefect or starts a temporary server."""
    from filelock import FileLock

    from shipcast.endpoints import configure_prefect, require_prefect
    from shipcast.ingest.reader.table_files import require_table
    from shipcast.local.processes import stop_at_exit
    from shipcast.settings import load_settings

    require_table(data, "shipments", load_settings(config, data))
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
