"""Runs the studies on the held-out week."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from shipcast.backtest.arms import SIMULATOR, TRUTH, Arm, Simulators, StudyRow
from shipcast.backtest.business_case import CaseArms
from shipcast.backtest.case_runs import build_case, left_out_of_the_case
from shipcast.backtest.inputs import BacktestInputs
from shipcast.backtest.lanes import lane_rows
from shipcast.backtest.metrics import OrderResults, needs
from shipcast.backtest.panel import LOGISTIC, fit_judges, judge_name
from shipcast.backtest.reality import against_reality
from shipcast.backtest.replay import results_of, route_sample
from shipcast.backtest.result import BacktestResult
from shipcast.backtest.selection import FOLLOW_JAMS, by_forecasts_alone, choose_family, recommend
from shipcast.backtest.studies import STUDIES, ArmFactory
from shipcast.backtest.whole_days import WholeDaysJob
from shipcast.enums import StudyName
from shipcast.errors import ShipcastError
from shipcast.forecast.evaluation.model_selection import HoldoutEvaluation
from shipcast.forecast.models.blend import Blend
from shipcast.forecast.oracle import POOLED
from shipcast.forecast.store import load_trained
from shipcast.history.workspace import Workspace
from shipcast.jobs import Runner
from shipcast.optimisation.parcels import OVERWEIGHT
from shipcast.scorecard.card import Scorecard
from shipcast.scorecard.judging import Judged
from shipcast.settings import Settings, WhatIf

SCORECARD_DAYS = 56

log = logging.getLogger(__name__)


class NothingRouted(ShipcastError):
    """None of the held-out orders has a plan."""


def chosen_studies(names: Sequence[str], settings: Settings) -> list[StudyName]:
    """`methods` and `frontier` always run, as the recommendation rests on them. So does `what-if` once it is set."""
    if unknown := [name for name in names if name not in (*STUDIES, "all")]:
        raise ShipcastError(f"There is no study {', '.join(unknown)}. Choose among: all, {', '.join(STUDIES)}.")
    changed = settings.backtest.what_if != WhatIf()
    if "what-if" in names and not changed:
        raise ShipcastError(
            "The what-if study needs a change: --rate-change, --rates, --without-carrier or --without-location."
        )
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
    judges, fallbacks = fit_judges(workspace, evaluation.holdout, "simulator" in studies, settings, run)
    candidates = {family: evaluation.trained.oracles[family] for family in evaluation.crps}
    inputs = BacktestInputs.build(workspace, evaluation.holdout, candidates | judges, settings)
    routing = settings.routing.with_overrides(time_limit=settings.backtest.time_limit, gap=settings.backtest.gap)
    leading = by_forecasts_alone(evaluation.crps, settings.promotion.family_tolerance)
    factory = ArmFactory(routing, settings.backtest.methods, list(candidates), leading, TRUTH in inputs.forecasters)
    study_rows = {name: list(dict.fromkeys(STUDIES[name].study_rows(factory))) for name in studies}

    arms = _needed_arms((study_row for each in study_rows.values() for study_row in each), factory)
    twins = _twins(candidates, factory)
    frame = route_sample(
        inputs, {arm: each for arm, each in arms.items() if not arm.replay and arm not in twins}, "Routing", run
    )
    copies = (
        frame.filter(arm=same.key).with_columns(arm=pl.lit(arm.key)) for arm, same in twins.items() if arm in arms
    )
    frame = pl.concat([frame, *copies])
    if frame.filter(arm=factory.arm("greedy").key).is_empty():
        raise NothingRouted(
            f"None of the {inputs.orders:,} held-out orders can be routed on this network. "
            "Run `shipcast route` on a few of them to see why."
        )
    replayed = []
    if replays := [(arm, tuple(each)) for arm, each in arms.items() if arm.replay]:
        days = BacktestInputs.build(workspace, evaluation.holdout, inputs.forecasters, settings, whole_days=True)
        jobs = [WholeDaysJob(days, range(days.orders), (entry,)) for entry in replays]
        frame = pl.concat([frame, results_of(jobs, "Replaying whole days", run)])
        replayed.append(days.assumptions[0])
    if orders_file is not None:
        _save_orders(frame, set(arms), orders_file)

    results = OrderResults(frame, factory)
    tables = {name: results.table(each) for name, each in study_rows.items()}
    winner, reason = choose_family(evaluation.crps, results, factory, settings.promotion.family_tolerance)
    proposed = CaseArms(
        factory.arm("expected", winner), recommend(winner, results, factory), factory, settings.backtest.what_if
    )
    case, recommended = build_case(workspace, evaluation.holdout, inputs, proposed, run)
    sources = [SIMULATOR, judge_name("classifier"), *([LOGISTIC] if LOGISTIC in judges else [])]
    load = inputs.open().forecaster
    forecasters = {name: load(name) for name in sources} | {"forecast": load(winner)}
    lateness, distributions = against_reality(workspace, evaluation.holdout, forecasters)
    judged = Judged.of_workspace(workspace, settings, SCORECARD_DAYS)
    scorecard = Scorecard.of_last(judged, SCORECARD_DAYS)
    return BacktestResult(
        synthetic=settings.synthetic,
        currency=settings.currency,
        holdout=str(evaluation.holdout),
        orders=tables["methods"][0]["orders"],
        realisations=settings.backtest.realisations,
        late_penalty=settings.routing.late_penalty,
        winner=winner,
        winner_reason=reason,
        recommendation=results.row(StudyRow(recommended)) | {"switch": case.switch},
        scores=[row for row in evaluation.scores if row["carrier"] is None],
        real_parcels=lateness,
        assumptions=[
            *left_out_of_the_case(case),
            *inputs.assumptions[1:],
            inputs.assumptions[0],
            *_left_out(inputs.orders, tables["methods"]),
            *replayed,
            *evaluation.trained.fallbacks,
            *fallbacks,
        ],
        studies=tables,
        case=case,
        scorecard=scorecard,
        lanes=lane_rows(scorecard, judged),
        distributions=distributions,
    )


def _twins(oracles: Mapping[str, Path], factory: ArmFactory) -> dict[Arm, Arm]:
    """The arm that need not be routed, with its equal. On a long history the blend is the hazard model alone."""
    if not oracles.keys() >= set(FOLLOW_JAMS) or isinstance(load_trained(oracles["blend"]).models[POOLED], Blend):
        return {}
    copy, original = sorted(FOLLOW_JAMS, key=lambda family: family == factory.leading)
    return {factory.arm("expected", copy): factory.arm("expected", original)}


def _needed_arms(study_rows: Iterable[StudyRow], factory: ArmFactory) -> Simulators:
    simulators: Simulators = {}
    for arm, simulator in dict.fromkeys(need for study_row in study_rows for need in needs(study_row, factory)):
        simulators.setdefault(arm, []).append(simulator)
    return simulators


def _save_orders(frame: pl.DataFrame, arms: set[Arm], file: Path) -> None:
    described = pl.DataFrame(
        [
            {
                "arm": arm.key,
                "label": arm.label,
                "terms": arm.routing
                and arm.routing.model_dump_json(exclude={"time_limit", "gap"}, exclude_defaults=True),
            }
            | {"set_discount": arm.discount, "what_if": arm.what_if, "replay": bool(arm.replay)}
            | {"policy": arm.replay or "independent", "peak": arm.peak}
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
        notes.append(f"What was shipped could be priced for {shipped:,} of them, and is compared on those.")
    if heavy := max(row["overweight"] for row in methods):
        notes.append(f"In some methods' plans, {OVERWEIGHT.format(f'up to {heavy:,} parcel(s)')}.")
    if unproven := sum(row["unproven"] for row in methods):
        notes.append(
            f"{unproven:,} plans, over all methods, stopped at the time limit or at SCIP's gap, short of a proof."
        )
    return notes
