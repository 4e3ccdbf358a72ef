"""Calibrates promises on the plans that they choose.

The optimiser favours the forecasts that happen to be too optimistic. So the oracle that never saw the held-out orders
promises them, and the simulator, whose errors are its own, judges the chosen plans.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np
from scipy.optimize import brentq

from shipcast.arrays import Floats
from shipcast.backtest.arms import SIMULATOR
from shipcast.backtest.inputs import BacktestInputs
from shipcast.backtest.panel import fit_judges
from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.forecast.evaluation.model_selection import HoldoutEvaluation
from shipcast.forecast.oracle import Forecaster
from shipcast.history.workspace import Workspace
from shipcast.jobs import Runner
from shipcast.network.orders import ResolvedOrder, to_orders
from shipcast.routing.decision import Planned
from shipcast.routing.promise_chances import calibrated, chance_kept
from shipcast.settings import Settings

_CONFIDENCES = (0.8, 0.9, 0.95)
_ORDERS, _FEWEST_PROMISES = 300, 30
_SHIFTS = (-6.0, 6.0)


def calibrate_promises(
    workspace: Workspace, evaluation: HoldoutEvaluation, family: str, settings: Settings, run: Runner
) -> float | None:
    """The `promise_shift` for an oracle of `family`, or None if too few held-out orders can be promised."""
    judges, _ = fit_judges(workspace, evaluation.holdout, False, settings, run)
    settings = settings.with_overrides(backtest=settings.backtest.with_overrides(single_items=True, orders=_ORDERS))
    forecasters = {family: evaluation.trained.oracles[family]} | judges
    loaded = BacktestInputs.build(workspace, evaluation.holdout, forecasters, settings).open()
    orders = [order for order in to_orders(loaded.lines) if isinstance(order, ResolvedOrder)]
    settings = settings.with_overrides(routing=settings.routing.with_overrides(time_limit=settings.backtest.time_limit))
    dispatcher = Dispatcher(loaded.network(False, None), settings, loaded.forecaster(family))
    return fit_shift(dispatcher, loaded.forecaster(SIMULATOR), orders)


def fit_shift(dispatcher: Dispatcher, judge: Forecaster, orders: Sequence[ResolvedOrder]) -> float | None:
    """By how much more the chosen plans disappoint `judge` than those of `quoted` for the same dates do.

    What both have in common comes from the judge's week, such as a disruption, which the next oracle will know of.
    If the plans of `quoted` beat their forecasts, which may be cautious, that is not held against the chosen plans.
    """
    oracle = dispatcher.oracle
    assert oracle is not None
    promised = []
    for order, confidence in zip(orders, cycle(_CONFIDENCES), strict=False):
        day = dispatcher.promise(order, dispatcher.state(), confidence).plan.promised_date
        if day is not None:
            promised.append(replace(order, promised_date=day))
    decided = dispatcher.decide(promised, dispatcher.state(), independent=True)
    chosen = [each for each in decided if isinstance(each, Planned)]
    replanned = dispatcher.for_method("quoted").router.replan(chosen)
    plain = [each for each in replanned if isinstance(each, Planned) and each.plan.parcels]
    if len(plain) < _FEWEST_PROMISES:
        return None
    shifts = []
    for decisions in (chosen, plain):
        said, judged = (np.array([chance_kept(each, oracle, by) for each in decisions]) for by in (None, judge))
        shifts.append(_matching_shift(said, float(judged.mean())))
    return max(shifts[0] - max(shifts[1], 0.0), 0.0)


def _matching_shift(chances: Floats, mean: float) -> float:
    def excess(shift: float) -> float:
        return float(calibrated(chances, shift).mean()) - mean

    low, high = _SHIFTS
    return low if excess(low) <= 0 else high if excess(high) >= 0 else float(brentq(excess, low, high))
