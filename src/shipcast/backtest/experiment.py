"""Runs the studies on the held-out week."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shipcast.backtest.arms import TRUTH, Arm, SimulatorConfig, StudyRow
from shipcast.backtest.inputs import BacktestInputs
from shipcast.backtest.metrics import OrderResults, needs
from shipcast.backtest.replay import CHUNK, RouteJob
from shipcast.backtest.result import BacktestResult
from shipcast.backtest.selection import choose_family, recommend
from shipcast.backtest.studies import STUDIES, ArmFactory
from shipcast.data.workspace import Workspace
from shipcast.enums import StudyName
from shipcast.errors import ShipcastError
from shipcast.forecast import scores
from shipcast.forecast.evaluation.evaluation_set import EvaluationSet
from shipcast.forecast.evaluation.model_selection import HoldoutEvaluation
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.trainer import Trainer
from shipcast.jobs import Runner, run_all
from shipcast.optimisation.parcels import OVERWEIGHT
from shipcast.settings import Settings, WhatIf

_SIMULATORS = {"simulator": ("classifier", "xgboost"), "logistic": ("logistic", "logistic")}

log = logging.getLogger(__name__)


class NothingRouted(ShipcastError):
    """None of the held-out orders has a plan."""


def chosen_studies(names: Sequence[str], settings: Settings) -> list[StudyName]:
    """`methods` and `frontier` always run, as the recommendation rests on them. So does `what-if` once it is set."""
    if unknown := [name for name in names if name not in (*STUDIES, "all")]:
        raise ShipcastError(f"There is no study {', '.join(unknown)}. Choose among: all, {', '.join(STUDIES)}.")
    changed = settings.backtest.what_if != WhatIf()
    if "what-if" in names and not changed:
        raise ShipcastError("The what-if study needs a change: --rates, --without-carrier or --without-location.")
    wanted = {"methods", "frontier", *(STUDIES if "all" in names else names)}
    return [name for name in STUDIES if (changed if name == "what-if" else name in wanted)]


def run_studies(
    workspace: Workspace,
    evaluation: HoldoutEvaluation,
    studies: Sequence[StudyName],
    settings: Settings,
    run: Runner,
    orders_file: Path | None = None,
) -> BacktestResult:
    """Routes the held-out orders under every arm of `studies`. The results for each order go to `orders_file`."""
    log.info("Fitting the simulator on the held-out orders alone")
    names = ["simulator", "logistic"] if "simulator" in studies else ["simulator"]
    simulators, fallbacks = _fit_simulators(workspace, evaluation, names, settings, run)
    candidates = {family: evaluation.trained.oracles[family] for family in evaluation.crps}
    inputs = BacktestInputs.build(workspace, evaluation.holdout, candidates | simulators, settings)
    routing = settings.routing.with_overrides(time_limit=settings.backtest.time_limit, gap=settings.backtest.gap)
    factory = ArmFactory(
        routing, settings.backtest.methods, list(candidates), evaluation.leading, TRUTH in inputs.forecasters
    )
    study_rows = {name: list(dict.fromkeys(STUDIES[name].study_rows(factory))) for name in studies}

    jobs = _jobs(inputs, [study_row for each in study_rows.values() for study_row in each], factory)
    run_all(run, "Routing", jobs)
    frame = pl.concat(pl.read_parquet(job.output, glob=False) for job in jobs)
    if frame.filter(arm=factory.arm("greedy").key).is_empty():
        raise NothingRouted(
            f"None of the {inputs.orders:,} held-out orders can be routed on this network. "
            "Run `shipcast route` on a few of them to see why."
        )
    if orders_file is not None:
        _save_orders(frame, {arm for job in jobs for arm, _ in job.arms}, orders_file)

    results = OrderResults(frame, factory)
    tables = {name: results.table(each) for name, each in study_rows.items()}
    winner, reason = choose_family(evaluation.crps, results, factory, settings.promotion.family_tolerance)
    lateness = _against_reality(workspace, evaluation, simulators | {"forecast": candidates[winner]}, settings)
    return BacktestResult(
        synthetic=settings.synthetic,
        holdout=str(evaluation.holdout),
        orders=tables["methods"][0]["orders"],
        realisations=settings.backtest.realisations,
        late_penalty=settings.routing.late_penalty,
        winner=winner,
        winner_reason=reason,
        recommendation=recommend(winner, results, factory),
        scores=[row for row in evaluation.scores if row["carrier"] is None],
        real_parcels=lateness,
        assumptions=[
            *inputs.assumptions,
            *_left_out(inputs.orders, tables["methods"]),
            *evaluation.trained.fallbacks,
            *fallbacks,
        ],
        studies=tables,
    )


def _fit_simulators(
    workspace: Workspace, evaluation: HoldoutEvaluation, names: Sequence[str], settings: Settings, run: Runner
) -> tuple[dict[str, Path], list[str]]:
    """Each simulator's oracle file, and a sentence for each search or fit that failed."""
    trainer = Trainer.on(workspace, settings, only=evaluation.holdout)
    files, fallbacks = {}, []
    for name in names:
        family, tuned = _SIMULATORS[name]
        search = trainer.search(run, only=[tuned])
        trained = trainer.fit(run, search.configs, [family], with_means=False)
        files[name] = trained.oracles[family]
        fallbacks += [f"For the simulator: {sentence}" for sentence in (*search.fallbacks, *trained.fallbacks)]
    return files, fallbacks


def _jobs(inputs: BacktestInputs, study_rows: Sequence[StudyRow], factory: ArmFactory) -> list[RouteJob]:
    simulators: dict[Arm, dict[SimulatorConfig, None]] = {}
    for arm, simulator in (need for study_row in study_rows for need in needs(study_row, factory)):
        simulators.setdefault(arm, {})[simulator] = None
    arms, orders = [(arm, tuple(each)) for arm, each in simulators.items()], range(inputs.orders)
    jobs = [RouteJob(inputs, orders, (entry,)) for entry in arms if entry[0].replay]
    by_network: dict[object, list[tuple[Arm, tuple[SimulatorConfig, ...]]]] = {}
    for arm, judges in arms:
        if not arm.replay:
            by_network.setdefault((arm.what_if, arm.discount), []).append((arm, judges))
    for together in by_network.values():
        jobs += [RouteJob(inputs, orders[start : start + CHUNK], tuple(together)) for start in orders[::CHUNK]]
    return jobs


def _save_orders(frame: pl.DataFrame, arms: set[Arm], file: Path) -> None:
    described = pl.DataFrame(
        [
            {
                "arm": arm.key,
                "label": arm.label,
                "terms": arm.routing
                and arm.routing.model_dump_json(exclude={"time_limit", "gap"}, exclude_defaults=True),
            }
            | {"set_discount": arm.discount, "what_if": arm.what_if, "replay": arm.replay}
            for arm in arms
        ],
        infer_schema_length=None,
    )
    described.join(frame, "arm", maintain_order="right").write_parquet(file)


def _left_out(sampled: int, methods: Sequence[dict[str, Any]]) -> list[str]:
    notes = []
    if missing := sampled - methods[0]["orders"]:
        notes.append(
            f"{missing:,} of them had no plan with the stock, capacity and rates of their hour, and are left out."
        )
    shipped = next((row["orders"] for row in methods if row["method"] == "as-shipped"), 0)
    if shipped < methods[0]["orders"]:
        notes.append(f"What was really shipped could be priced for {shipped:,} orders; comparisons with it use those.")
    if heavy := max(row["overweight"] for row in methods):
        notes.append(f"In some methods' plans, {OVERWEIGHT.format(f'up to {heavy:,} parcel(s)')}.")
    if unproven := sum(row["unproven"] for row in methods):
        notes.append(
            f"{unproven:,} plans, over all methods, stopped at the time limit or at SCIP's gap, short of a proof."
        )
    return notes


def _against_reality(
    workspace: Workspace, evaluation: HoldoutEvaluation, forecasters: dict[str, Path], settings: Settings
) -> list[dict[str, Any]]:
    """The lateness of the held-out week's real parcels, as observed and as each forecaster predicts it."""
    week = EvaluationSet.since(
        evaluation.holdout.start, evaluation.holdout.of(workspace.parcels()), workspace.cut, settings.training
    )
    outcomes = week.outcomes
    due = outcomes.censored_at > 0

    def row(source: str, late: Any, days: Any, crps: float | None) -> dict[str, Any]:
        share = float(late[due].mean()) if due.any() else None
        return {
            "source": source,
            "parcels": len(due),
            "late_share": share,
            "days_late": float(days.mean()),
            "crps": crps,
        }

    rows = [row("real", outcomes.deviation > 0, np.maximum(outcomes.deviation, 0), None)]
    for name, file in forecasters.items():
        forecast = week.forecast(load_oracle(file))
        seen = np.maximum(np.minimum(forecast.days, outcomes.censored_at[:, None]), 0)
        rows.append(row(name, forecast.late(), forecast.expect(seen), float(scores.crps(forecast, outcomes).mean())))
    return rows
