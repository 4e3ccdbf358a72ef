"""Logs a trial's result to MLflow, and finds the backtests to set it beside."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from shipcast.registry.connection import connect, experiment_id
from shipcast.registry.runs import Run
from shipcast.registry.versions import versions
from shipcast.reporting.pages import REPORT
from shipcast.trial.result import TrialResult

_BACKTEST = "backtest.json"
_NEWEST_RUNS = 5


def backtests(version: str, synthetic: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    """The run id and JSON of the backtest that registered `version`, and then of the newest others of its kind."""
    own = [each.run_id for each in versions() if str(each.number) == version and each.run_id]
    with connect() as client:
        wanted = f"tags.holdout LIKE '%' and tags.synthetic = '{str(synthetic).lower()}'"
        newest = client.search_runs([experiment_id(client)], wanted, max_results=_NEWEST_RUNS)
    for run_id in dict.fromkeys([*own, *(run.info.run_id for run in newest)]):
        with connect() as client, tempfile.TemporaryDirectory() as scratch:
            is_there = any(file.path == _BACKTEST for file in client.list_artifacts(run_id))
            text = Path(client.download_artifacts(run_id, _BACKTEST, scratch)).read_text() if is_there else None
        if text:
            yield run_id, json.loads(text)


def log_trial(run: Run, findings: TrialResult, log: str, folder: Path) -> None:
    (folder / "trial.json").write_text(json.dumps(findings.to_json(), indent=2))
    for name in (REPORT, "trial.json"):
        run.log(files=folder / name)
    metrics = (
        findings.differences
        | findings.arms
        | {
            "orders": findings.orders,
            "more_orders": findings.more_orders,
            "forecast": {name: row["difference"] for name, row in findings.forecast.items()},
            "backtest_saving": findings.backtest and findings.backtest.saving,
        }
    )
    params = {"log": log, "champion": findings.champion, "control": findings.control}
    run.log(params, {"trial": metrics}, {"verdict": findings.verdict})
