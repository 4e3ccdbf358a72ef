"""Where the Prefect and MLflow servers are, if any."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from urllib.parse import urlsplit

from shipcast.local.paths import home


def without_password(address: str) -> str:
    parts = urlsplit(address)
    return address.replace(f":{parts.password}@", ":***@") if parts.password else address


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{(home() / 'mlflow.db').as_posix()}"


def answers(address: str) -> bool:
    import httpx

    try:
        return httpx.get(address, timeout=5, trust_env=False).is_success
    except httpx.HTTPError:
        return False


@dataclass(frozen=True)
class LocalServers:
    """The addresses of `shipcast up`. It records them in SHIPCAST_HOME, and other commands then use its Prefect."""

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
    """Where a browser finds MLflow, or will once `shipcast up` runs."""
    remote = tracking_uri() if tracking_uri().startswith("http") else None
    address = os.environ.get("SHIPCAST_MLFLOW_UI") or remote or (LocalServers.recorded() or LocalServers()).mlflow
    return without_password(address).rstrip("/")


def prefect_ui() -> str:
    remote = os.environ.get("PREFECT_API_URL", "").rstrip("/").removesuffix("/api")
    return without_password(
        os.environ.get("PREFECT_UI_URL") or remote or (LocalServers.recorded() or LocalServers()).prefect
    ).rstrip("/")


def configure_prefect() -> None:
    """Call before Prefect is imported. Without a server, flows then run on a temporary one that keeps its database."""
    os.environ.setdefault("PREFECT_HOME", str(home("prefect")))
    os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_ENABLED", "true")
    os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "300")
    local = None if os.environ.get("PREFECT_API_URL") else LocalServers.recorded()
    if local is not None and answers(f"{local.prefect}/api/health"):
        os.environ["PREFECT_API_URL"] = f"{local.prefect}/api"
