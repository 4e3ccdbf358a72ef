"""Says in MLflow which code and which data made a run."""

import json
import subprocess
from contextlib import suppress
from datetime import date, timedelta
from importlib.metadata import distribution
from pathlib import Path

from mlflow.entities import Dataset, DatasetInput, InputTag

from shipcast.history.workspace import Workspace
from shipcast.registry.connection import connect
from shipcast.registry.runs import Run
from shipcast.remote.fetching import outcomes
from shipcast.settings import Settings
from shipcast.source_digest import source_digest

_CHECKOUT = Path(__file__).parents[3]
_NAME_CHARACTERS, _QUERY_CHARACTERS = 500, 10_000
"""MLflow refuses a longer name of a dataset, and a source of over 65,535 characters once it is escaped."""


def week_name(flow: str, cut: date) -> str:
    """Names a run for the last day of its history. The date is first, as MLflow's list cuts names short."""
    return f"{cut - timedelta(days=1)} {flow}"


def source_tags(flow: str) -> dict[str, str]:
    """Returns the tags behind MLflow's Source column. The digest tells apart edits that were never committed."""
    release = distribution("shipcast").version
    tags = {
        "mlflow.source.name": f"shipcast {release}: {flow}",
        "mlflow.source.type": "JOB",
        "code_version": f"{release}+{source_digest()[:12]}",
    }
    return tags | {"mlflow.source.git.commit": commit} if (commit := _commit()) else tags


def _commit() -> str | None:
    """Returns the commit that shipcast was installed from, or that its checkout is at."""
    origin = json.loads(distribution("shipcast").read_text("direct_url.json") or "{}")
    if "vcs_info" in origin:
        return str(origin["vcs_info"]["commit_id"])
    if (_CHECKOUT / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            command = ["git", "-C", str(_CHECKOUT), "rev-parse", "HEAD"]
            return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    return None


def log_dataset(run: Run, workspace: Workspace) -> None:
    """Records the history's path, digest and size. None of its rows is uploaded."""
    parcels = workspace.parcels()
    dataset = Dataset(
        name=f"shipments to {workspace.cut - timedelta(days=1)}",
        digest=workspace.digest[:32],
        source_type="local",
        source=json.dumps({"uri": str(workspace.source)}),
        profile=json.dumps({"num_rows": parcels.height, "delivered": parcels["delivered_at"].count()}),
    )
    with connect() as client:
        client.log_inputs(run.run_id, [DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])])


def log_sources(run: Run, settings: Settings) -> None:
    """Records each query and object store that has been fetched, by its redacted name and the hash of its content."""
    inputs = []
    for entry in settings.remote_entries:
        query = {"query": entry.model_dump()["query"][:_QUERY_CHARACTERS]} if entry.query else {}
        for outcome in outcomes(entry):
            if fetched := outcome.fetched:
                dataset = Dataset(
                    name=f"{outcome.table} from {outcome.name}"[:_NAME_CHARACTERS],
                    digest=outcome.digest[:32],
                    source_type="sql" if query else "object store",
                    source=json.dumps({"uri": fetched.location, **query}),
                    profile=json.dumps({"fetched": fetched.extent, "sha256": outcome.digest}),
                )
                inputs.append(DatasetInput(dataset, [InputTag("mlflow.data.context", "source")]))
    with connect() as client:
        client.log_inputs(run.run_id, inputs)
