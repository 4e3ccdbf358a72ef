"""Delivers plans in simulated worlds. An option meets the same realisations whichever arm chose it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from shipcast.backtest.arms import Arm, SimulatorConfig
from shipcast.backtest.perturbations import perturb
from shipcast.domain.priced_order import PricedOrder
from shipcast.optimisation.cost import Cost, components
from shipcast.optimisation.planner import PlanResult
from shipcast.optimisation.sampling import Stream, draw
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.settings import Settings

_NUMBERS = (
    "fixed",
    "shipping",
    "discount",
    "fees",
    "seconds",
    "late_units",
    "expected_late_days",
    "expected_early_days",
)
_COUNTS = ("options", "parcels", "units", "batched_units")


def deliver(
    orders: Mapping[Arm, Sequence[PricedOrder]],
    outcomes: Mapping[Arm, Sequence[PlanResult]],
    simulators: Mapping[Arm, Sequence[SimulatorConfig]],
    forecasts: Callable[[str], ForecastCache],
    settings: Settings,
) -> Iterator[dict[str, Any]]:
    """A row for each arm, world and order that has a plan. Days are summed over units."""
    plans = {
        (arm, at): (allocation, _describe(orders[arm][at], PlanResult(plan, allocation), settings) | {"arm": key})
        for arm, key in ((arm, arm.key) for arm in outcomes)
        for at, (plan, allocation) in enumerate(outcomes[arm])
        if allocation is not None
    }
    any_orders, seed = next(iter(orders.values())), settings.backtest.seed
    for simulator in dict.fromkeys(simulator for each in simulators.values() for simulator in each):
        arms = [arm for arm in outcomes if simulator in simulators[arm]]
        chosen = [[plans[arm, at] for arm in arms if (arm, at) in plans] for at in range(len(any_orders))]
        used = [
            (at, np.unique(np.concatenate([plan.options for plan, _ in each])))
            for at, each in enumerate(chosen)
            if each
        ]
        for (at, options), forecast in zip(used, forecasts(simulator.source).get(used), strict=True):
            order = any_orders[at].take(options)
            deviations = perturb(simulator, order, forecast.deviations, seed)
            days = deviations.days[draw(order, deviations, settings.backtest.realisations, seed, Stream.REALISATIONS)]
            by_option = {
                "late_days": np.maximum(days, 0),
                "early_days": np.maximum(-days, 0),
                "late_units": (days > 0).mean(axis=1),
                "expected_late_days": deviations.expect(np.maximum(deviations.days, 0)),
                "expected_early_days": deviations.expect(np.maximum(-deviations.days, 0)),
            }
            for allocation, row in chosen[at]:
                units, rows = allocation.units.sum(axis=1), np.searchsorted(options, allocation.options)
                yield (
                    row
                    | {"world": simulator.key}
                    | {name: (units @ values[rows]).tolist() for name, values in by_option.items()}
                )


def _describe(order: PricedOrder, outcome: PlanResult, settings: Settings) -> dict[str, Any]:
    plan, allocation = outcome
    assert allocation is not None
    units = allocation.units.sum(axis=1)
    return {
        "order_id": order.order_id,
        "status": plan.status,
        "route": "; ".join(
            f"{order.locations.names[order.location[at]]} by {order.carriers.names[order.carrier[at]]}"
            for at in allocation.options
        ),
        "seconds": plan.seconds,
        "unsupported": any("unsupported" in parcel.flags for parcel in plan.parcels),
        "options": len(order),
        "parcels": len(units),
        "units": int(units.sum()),
        "batched_units": int(units[units > 1].sum()),
        **components(Cost.fulfilment(order, settings.routing), allocation),
    }


def to_frame(rows: Sequence[dict[str, Any]], realisations: int) -> pl.DataFrame:
    schema: dict[str, Any] = {
        **dict.fromkeys(("arm", "world", "order_id", "status", "route"), pl.String),
        "unsupported": pl.Boolean,
        **dict.fromkeys(_COUNTS, pl.Int64),
        **dict.fromkeys(_NUMBERS, pl.Float64),
        **dict.fromkeys(("late_days", "early_days"), pl.Array(pl.Int32, realisations)),
    }
    return pl.DataFrame({name: [row[name] for row in rows] for name in schema}, schema)
