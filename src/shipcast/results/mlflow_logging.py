"""Logs the results of validation, training and backtests to MLflow."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from shipcast.backtest.result import BacktestResult
from shipcast.forecast.evaluation.figures import FORECASTS_PLOT, IMPORTANCE_PLOT, carrier_folder
from shipcast.forecast.evaluation.model_selection import HoldoutEvaluation
from shipcast.forecast.families import FAMILIES
from shipcast.forecast.oracle import POOLED
from shipcast.forecast.training.trainer import TunedConfigs, carrier_label
from shipcast.registry.connection import connect
from shipcast.registry.runs import Run
from shipcast.reporting.tables import to_csv
from shipcast.validation.result import ValidationResult

MAX_POOLED_CHILDREN = 30
"""Only this many carriers without their own model get a nested run, largest first. scores.csv lists all of them."""

_PINBALL = ["^pinball_.*$", "crps"]
_AT_A_PENALTY = ("late_penalty", "on_time", "cash_a_year")

DATA_DOCS = "data-docs"


def log_validation(run: Run, result: ValidationResult, folder: Path) -> None:
    (folder / "validation.json").write_text(json.dumps(result.to_json(), indent=2))
    rows = {
        name: {"rows": table.rows, "kept": table.kept, "dropped": table.dropped}
        for name, table in result.tables.items()
    }
    run.log(
        metrics={"data": rows},
        tags={"validation": "passed" if result.ok else "failed"},
        files=folder / "validation.json",
    )
    run.log(files=folder / "set-aside.csv")
    if (folder / DATA_DOCS).exists():
        with connect() as client:
            client.log_artifacts(run.run_id, str(folder / DATA_DOCS), DATA_DOCS)


def log_forecasts(
    run: Run,
    configs: TunedConfigs,
    evaluation: HoldoutEvaluation | None,
    drift: Sequence[Mapping[str, Any]],
    folder: Path,
) -> None:
    """Logs the holdout scores, plots and the paper's three score tables, with a nested run for each carrier.

    `folder` holds the plots, and the tables are written into it. A retry skips the nested runs that are complete.
    """
    scores = evaluation.scores if evaluation else []
    by_carrier: dict[str | None, dict[str, Any]] = {}
    for row in scores:
        by_carrier.setdefault(row["carrier"], {})[row["family"]] = row
    if evaluation is not None:
        tables = _write_tables(pl.DataFrame(scores, infer_schema_length=None), evaluation, folder)
        for file in (*tables, folder / FORECASTS_PLOT, folder / IMPORTANCE_PLOT):
            run.log(files=file)
    run.log(metrics=by_carrier.get(None))

    pooled = [carrier for carrier in by_carrier if carrier is not None and carrier not in configs]
    done = run.children()
    drift_by_carrier = {row["carrier"]: row for row in drift}
    for carrier in (*configs, *pooled[:MAX_POOLED_CHILDREN]):
        if carrier_label(carrier) in done:
            continue
        own = carrier in configs and carrier != POOLED
        child = run.child(carrier_label(carrier), {"carrier": carrier, "model": "own" if own else "pooled"})
        choices = (configs.get(carrier) or configs[POOLED]).choices
        tuned = {name: choice for name, choice in choices.items() if choice.loss is not None and name in FAMILIES}
        params = {
            **{name: choice.parameters for name, choice in tuned.items()},
            "classifier": choices["classifier"].family,
            "mean": choices["mean"].family,
        }
        metrics = {
            **by_carrier.get(carrier, {}),
            "folds": {name: {FAMILIES[name].loss: choice.loss} for name, choice in tuned.items()},
            "drift": drift_by_carrier.get(carrier),
        }
        child.log(params=params, metrics=metrics, files=carrier_folder(folder, carrier))
        child.end()


def _write_tables(scores: pl.DataFrame, evaluation: HoldoutEvaluation, folder: Path) -> list[Path]:
    """Writes the score and feature importance tables as CSV files, and returns their paths."""

    def of_kind(*kinds: str) -> pl.DataFrame:
        roles = {"classifier": "classifier", "mean": "point", "blend": "blend"}
        names = [
            name
            for name, kind in (roles | {name: family.kind for name, family in FAMILIES.items()}).items()
            if kind in kinds
        ]
        return scores.filter(pl.col("carrier").is_null(), pl.col("family").is_in(names))

    importance = [
        (carrier_label(carrier), family, measure, feature, share)
        for carrier, families in evaluation.trained.importance.items()
        for family, measures in families.items()
        for measure, shares in measures.items()
        for feature, share in shares.items()
    ]
    folder.mkdir(parents=True, exist_ok=True)
    tables = {
        "scores": scores,
        "table-classifiers": of_kind("classifier", "survival", "blend").select("family", "log_loss", "brier"),
        "table-quantiles": of_kind("classifier", "quantile", "survival", "blend").select("family", *_PINBALL),
        "table-point-models": of_kind("point").select("family", "mse"),
        "importance": pl.DataFrame(importance, ["carrier", "family", "measure", "feature", "share"], orient="row"),
    }
    files = {folder / f"{name}.csv": table for name, table in tables.items()}
    for file, table in files.items():
        file.write_text(to_csv(table), "utf-8")
    return list(files)


def log_backtest(run: Run, findings: BacktestResult, folder: Path) -> None:
    """Logs the backtest's report, business case and method table, with a nested run for each study."""
    (folder / "backtest.json").write_text(json.dumps(findings.to_json(), indent=2))
    (folder / "backtest.csv").write_bytes((folder / "studies" / "methods" / "table.csv").read_bytes())
    for name in ("report.html", "backtest.json", "backtest.csv", "orders.parquet"):
        run.log(files=folder / name)
    measures = ("objective", "worst_case", "saving")
    methods = {row["label"]: {name: row[name] for name in measures} for row in findings.studies["methods"]}
    case = findings.case
    business = case.against[0] | {
        "orders": case.orders,
        "orders_a_year": case.orders_a_year,
        "keeps_on_time": case.keeps_on_time and {name: case.keeps_on_time[name] for name in _AT_A_PENALTY},
        "what_if": case.what_if
        and {side: (case.what_if[side] or {}).get("cash_a_year") for side in ("today", "shipcast")},
    }
    run.log(
        metrics={"backtest": methods, "case": business},
        tags={"holdout": findings.holdout, "recommendation": findings.headline()},
    )

    done = run.children()
    for study, rows in findings.studies.items():
        if (name := f"study: {study}") not in done:
            child = run.child(name, {"study": study})
            metrics = {
                row["label"] + ("" if row["x"] is None else f" at {row['x']}"): {m: row[m] for m in measures}
                for row in rows
            }
            files = folder / "studies" / study
            # The method table is on the parent run already, as backtest.csv.
            child.log(metrics=metrics, files=files / "figure.png" if study == "methods" else files)
            child.end()
