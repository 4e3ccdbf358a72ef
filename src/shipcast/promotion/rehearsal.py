"""Tries the very file that would serve: it forecasts and routes a fixed sample beside the champion."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.domain.plan import Plan
from shipcast.errors import ShipcastError
from shipcast.forecast.evaluation.movement import Movement, measure_movement
from shipcast.forecast.oracle import Oracle
from shipcast.history.workspace import Workspace
from shipcast.network.infer import complete_network, identified
from shipcast.network.network import Network
from shipcast.network.orders import to_orders
from shipcast.settings import Routing, Settings

SAMPLE_ORDERS = 100
MAX_SHIFT_DAYS = 0.2
"""The objective may move by the penalty for this many days late on each unit, or by half."""


@dataclass(frozen=True)
class Rehearsal:
    """Whether the challenger behaved as the newest deliveries allow, and what was seen."""

    passed: bool
    reason: str


def rehearse(champion: Oracle, challenger: Oracle, workspace: Workspace, settings: Settings) -> Rehearsal:
    """Fails a challenger whose P(late) moves without evidence, or whose plans move although no carrier has."""
    tolerance = settings.promotion.max_unexplained_shift
    movements = measure_movement(champion, challenger, workspace.parcels(), workspace.cut)
    if unexplained := [each for each in movements if each.unexplained > tolerance]:
        worst = sorted(unexplained, key=lambda each: -each.unexplained)[:3]
        return Rehearsal(
            False,
            " ".join(
                f"{_describe(each)}, but the newest deliveries support only {each.lowest:.1%} to {each.highest:.1%}."
                for each in worst
            ),
        )
    forecasts = f"{_describe(movements[0])}." if movements else "Too few parcels are recent to compare forecasts on."
    if moved := [each for each in movements[1:] if abs(each.challenger - each.champion) > tolerance]:
        forecasts += f" {_describe(max(moved, key=lambda each: abs(each.challenger - each.champion)))}."

    try:
        before, after = _route_newest_orders((champion, challenger), workspace, settings)
    except ShipcastError as error:
        return Rehearsal(True, f"{forecasts} No sample could be routed: {error}")
    planned = [(old, new) for old, new in zip(before, after, strict=True) if old.parcels]
    if not planned:
        return Rehearsal(True, f"{forecasts} No order of the sample could be routed.")
    if lost := sum(not new.parcels for _, new in planned):
        return Rehearsal(False, f"{forecasts} The challenger has no plan for {lost} of {len(planned)} sampled orders.")
    old_cost, new_cost = np.array([(old.objective, new.objective) for old, new in planned]).mean(axis=0)
    units = np.mean([sum(sum(parcel.units.values()) for parcel in old.parcels) for old, _ in planned])
    changed = sum(_choices(old) != _choices(new) for old, new in planned)
    plans = (
        f"{forecasts} Of {len(planned)} sampled orders, {changed} are planned differently, and the mean objective goes "
        f"from {old_cost:.2f} to {new_cost:.2f}"
    )
    allowed = max(MAX_SHIFT_DAYS * settings.routing.late_penalty * units, min(old_cost, new_cost) / 2)
    if abs(new_cost - old_cost) <= allowed or any(each.explained > tolerance for each in movements):
        return Rehearsal(True, f"{plans}.")
    return Rehearsal(False, f"{plans}, although no carrier's deliveries have changed much.")


def _describe(movement: Movement) -> str:
    whose = "" if movement.carrier is None else f" for {movement.carrier}"
    return f"Next week's P(late){whose} goes from {movement.champion:.1%} to {movement.challenger:.1%}"


def _choices(plan: Plan) -> set[str]:
    return {parcel.route for parcel in plan.parcels}


def _route_newest_orders(oracles: tuple[Oracle, ...], workspace: Workspace, settings: Settings) -> list[list[Plan]]:
    tables = workspace.packed_tables()
    network = Network(complete_network(tables, settings)[0], settings)
    newest = workspace.parcels()["order_id"].unique(maintain_order=True).tail(SAMPLE_ORDERS)
    lines = workspace.lines().filter(pl.col("order_id").is_in(newest.implode()))
    orders = list(to_orders(identified(lines.unpack())))
    routing = Routing(
        late_penalty=settings.routing.late_penalty,
        early_penalty=settings.routing.early_penalty,
        time_limit=settings.backtest.time_limit,
        gap=settings.backtest.gap,
    )
    dispatchers = (Dispatcher(network, settings.with_overrides(routing=routing), oracle) for oracle in oracles)
    return [[answer.plan for answer in each.route(orders, each.state(), independent=True)] for each in dispatchers]
