"""The addresses of the Prefect and MLflow servers."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from urllib.parse import urlsplit

from shipcast.errors import ShipcastError
from shipcast.paths import home


def without_password(address: str) -> str:
    parts = urlsplit(address)
    return address.replace(f":{parts.password}@", ":***@") if parts.password else address


def _in_url(database: Path) -> str:
    """Quotes the two characters that SQLAlchemy would not read as part of a SQLite file's path."""
    return database.as_posix().replace("%", "%25").replace("?", "%3F")


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{_in_url(home() / 'mlflow.db')}"


def answers(address: str) -> bool:
    """Returns whether a GET request to a local server succeeds within five seconds. It uses no proxy."""
    import httpx

    try:
        return httpx.get(address, timeout=5, trust_env=False).is_success
    except httpx.HTTPError:
        return False


@dataclass(frozen=True)
class LocalServers:
    """The addresses of the servers of `shipcast up`, recorded in SHIPCAST_HOME so that other commands find them."""

    prefect: str = "http://127.0.0.1:4200"
    mlflow: str = "http://127.0.0.1:5000"

    @staticmethod
    def _file() -> Path:
        return home() / "servers.json"

    @classmethod
    def recorded(cls) -> "LocalServers | None":
        return cls(**json.loads(cls._file().read_text())) if cls._file().exists() else None

    def record(self) -> None:
        self._file().write_text(json.dumps(asdict(self)))

    def forget(self) -> None:
        self._file().unlink(missing_ok=True)


def mlflow_ui() -> str:
    """Returns the address of MLflow's web interface. A local one works only while `shipcast up` runs."""
    remote = tracking_uri() if tracking_uri().startswith("http") else None
    address = os.environ.get("SHIPCAST_MLFLOW_UI") or remote or (LocalServers.recorded() or LocalServers()).mlflow
    return without_password(address).rstrip("/")


def prefect_ui() -> str:
    remote = os.environ.get("PREFECT_API_URL", "").rstrip("/").removesuffix("/api")
    return without_password(
        os.environ.get("PREFECT_UI_URL") or remote or (LocalServers.recorded() or LocalServers()).prefect
    ).rstrip("/")


def set_prefect_home() -> None:
    """Keeps Prefect's state in SHIPCAST_HOME, unless PREFECT_HOME is set. Call this before importing Prefect."""
    database = Path(os.environ.setdefault("PREFECT_HOME", str(home("prefect")))) / "prefect.db"
    is_chosen = any(name.startswith(("PREFECT_SERVER_DATABASE_", "PREFECT_API_DATABASE_")) for name in os.environ)
    if _in_url(database) != database.as_posix() and not is_chosen:  # Prefect does not quote the path itself.
        os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{_in_url(database)}"


def require_prefect(api: str) -> None:
    """Raises unless Prefect's own client, with its settings for certificates and proxies, reaches the server."""
    from prefect.client.orchestration import get_client
    from prefect.settings import temporary_settings

    with temporary_settings({"client.max_retries": 0}):
        error = get_client({"timeout": 10}, sync_client=True).api_healthcheck()
    if error is not None:
        cause = str(error).partition("\n")[0].replace(api.rstrip("/"), "") or type(error).__name__
        raise ShipcastError(
            f"Prefect does not answer at {without_password(api)}: {cause}. Start it, or unset PREFECT_API_URL. "
            "If its certificate is from a private authority, set SSL_CERT_FILE."
        )


def configure_prefect() -> None:
    """Points Prefect at the server of `shipcast up`, if that is running and no other is configured.

    Without a server, flows run on a temporary one whose database is kept. Call this before importing Prefect.
    """
    set_prefect_home()
    os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_ENABLED", "true")
    os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "300")
    local = None if os.environ.get("PREFECT_API_URL") else LocalServers.recorded()
    if local is not None and answers(f"{local.prefect}/api/health"):
        os.environ["PREFECT_API_URL"] = f"{local.prefect}/api"
