"""Runs the studies on the held-out week."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shipcast.backtest.arms import TRUTH, Arm, Point, World
from shipcast.backtest.inputs import Stage
from shipcast.backtest.metrics import Results, needs
from shipcast.backtest.replay import CHUNK, RouteJob
from shipcast.backtest.result import Findings
from shipcast.backtest.selection import choose_family, recommend
from shipcast.backtest.studies import STUDIES, Lineup
from shipcast.data.workspace import Workspace
from shipcast.enums import StudyName
from shipcast.errors import ShipcastError
from shipcast.forecast import scores
from shipcast.forecast.evaluation.evaluation_set import Unseen
from shipcast.forecast.evaluation.model_selection import Audition
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.trainer import Trainer
from shipcast.jobs import Runner, run_all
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
    audition: Audition,
    studies: Sequence[StudyName],
    settings: Settings,
    run: Runner,
    orders_file: Path | None = None,
) -> Findings:
    """Per-order results go into `orders_file`, if given."""
    log.info("Fitting the simulator on the held-out orders alone")
    simulators = _fit_simulators(
        workspace, audition, ["simulator", *["logistic"] * ("simulator" in studies)], settings, run
    )
    candidates = {family: audition.trained.oracles[family] for family in audition.crps}
    stage = Stage.build(workspace, audition.holdout, candidates | simulators, settings)
    terms = settings.routing.but(time_limit=settings.backtest.time_limit, gap=settings.backtest.gap)
    lineup = Lineup(terms, settings.backtest.methods, list(candidates), audition.leading, TRUTH in stage.forecasters)
    points = {name: list(dict.fromkeys(STUDIES[name].points(lineup))) for name in studies}

    jobs = _jobs(stage, [point for each in points.values() for point in each], lineup)
    run_all(run, "Routing", jobs)
    frame = pl.concat(pl.read_parquet(job.output, glob=False) for job in jobs)
    if frame.filter(arm=lineup.arm("greedy").key).is_empty():
        raise NothingRouted(
            f"None of the {stage.orders:,} held-out orders can be routed on this network. "
            "Run `shipcast route` on a few of them to see why."
        )
    if orders_file is not None:
        _save_orders(frame, {arm for job in jobs for arm, _ in job.arms}, orders_file)

    results = Results(frame, lineup)
    tables = {name: results.table(each) for name, each in points.items()}
    winner, reason = choose_family(audition.crps, results, lineup, settings.promotion.family_tolerance)
    lateness = _against_reality(workspace, audition, simulators | {"forecast": candidates[winner]}, settings)
    return Findings(
        synthetic=settings.synthetic,
        holdout=str(audition.holdout),
        orders=tables["methods"][0]["orders"],
        realisations=settings.backtest.realisations,
        late_penalty=settings.routing.late_penalty,
        winner=winner,
        winner_reason=reason,
        recommendation=recommend(winner, results, lineup),
        scores=[row for row in audition.scores if row["carrier"] is None],
        real_parcels=lateness,
        assumptions=[*stage.assumptions, *_left_out(stage.orders, tables["methods"]), *audition.trained.fallbacks],
        studies=tables,
    )


def _fit_simulators(
    workspace: Workspace, audition: Audition, names: Sequence[str], settings: Settings, run: Runner
) -> dict[str, Path]:
    trainer = Trainer.on(workspace, settings, only=audition.holdout)
    files = {}
    for name in names:
        family, tuned = _SIMULATORS[name]
        files[name] = trainer.fit(run, trainer.tune(run, only=[tuned]), [family], with_means=False).oracles[family]
    return files


def _jobs(stage: Stage, points: Sequence[Point], lineup: Lineup) -> list[RouteJob]:
    worlds: dict[Arm, dict[World, None]] = {}
    for arm, world in (need for point in points for need in needs(point, lineup)):
        worlds.setdefault(arm, {})[world] = None
    arms, orders = [(arm, tuple(each)) for arm, each in worlds.items()], range(stage.orders)
    jobs = [RouteJob(stage, orders, (entry,)) for entry in arms if entry[0].replay]
    for what_if in (False, True):
        if together := tuple(entry for entry in arms if not entry[0].replay and entry[0].what_if == what_if):
            jobs += [RouteJob(stage, orders[start : start + CHUNK], together) for start in orders[::CHUNK]]
    return jobs


def _save_orders(frame: pl.DataFrame, arms: set[Arm], file: Path) -> None:
    described = pl.DataFrame(
        [
            {
                "arm": arm.key,
                "label": arm.label,
                "terms": arm.terms and arm.terms.model_dump_json(exclude={"time_limit", "gap"}, exclude_defaults=True),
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
    if unproven := sum(row["unproven"] for row in methods):
        notes.append(
            f"{unproven:,} plans, over all methods, stopped at the time limit or at SCIP's gap, short of a proof."
        )
    return notes


def _against_reality(
    workspace: Workspace, audition: Audition, forecasters: dict[str, Path], settings: Settings
) -> list[dict[str, Any]]:
    """Lateness of the parcels really shipped in the held-out week: as it was, and as each forecaster has it."""
    week = Unseen.since(
        audition.holdout.start, audition.holdout.of(workspace.parcels()), workspace.cut, settings.training
    )
    outcomes = week.outcomes
    due = outcomes.unseen_from > 0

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
        seen = np.maximum(np.minimum(forecast.days, outcomes.unseen_from[:, None]), 0)
        rows.append(row(name, forecast.late(), forecast.expect(seen), float(scores.crps(forecast, outcomes).mean())))
    return rows
