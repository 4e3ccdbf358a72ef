"""Simulates the deliveries of plans. A parcel meets the same realisations whichever arm planned it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from shipcast.backtest.arms import Arm, Row, SimulatorConfig
from shipcast.backtest.panel import WEIGHTS, Panel, pooled
from shipcast.backtest.perturbations import perturb
from shipcast.domain.deviations import Deviations
from shipcast.domain.plan import Plan
from shipcast.forecast.oracle import Forecaster
from shipcast.optimisation.cost import Cost, components
from shipcast.optimisation.parcels import overweight
from shipcast.optimisation.sampling import Stream, draw
from shipcast.routing.decision import Decision, Planned
from shipcast.routing.router import Router
from shipcast.settings import Routing, Settings

_NUMBERS = (
    *("fixed", "shipping", "discount", "surcharges", "fuel", "fees", "seconds", "transit_days"),
    *("late_units", "expected_late_days", "expected_early_days", "expected_late_parcels"),
)
_COUNTS = ("options", "parcels", "units", "batched_units", "overweight")


def simulate(
    decisions: Mapping[Arm, Sequence[Decision]],
    simulators: Mapping[Arm, Sequence[SimulatorConfig]],
    forecaster: Callable[[str], Forecaster],
    settings: Settings,
) -> Iterator[Row]:
    """A row for each arm, each of its simulators and each order that it planned. Days are summed over units."""
    simulated: dict[tuple[SimulatorConfig, object], Row] = {}  # many arms make the same plan
    costed: dict[object, Row] = {}
    for arm, decided in decisions.items():
        planned = {_plan_key(decision): decision for decision in decided if isinstance(decision, Planned)}
        costed |= {key: _describe(each, settings.routing) for key, each in planned.items() if key not in costed}
        own = {"arm": arm.key}
        described = {key: costed[key] | _search_of(decision.plan) | own for key, decision in planned.items()}
        for simulator in simulators[arm]:
            new = {key: decision for key, decision in planned.items() if (simulator, key) not in simulated}
            source = forecaster(simulator.source)
            by_member = [
                Router(member, settings.routing).forecast_parcels(list(new.values()))
                for member in (source.members if isinstance(source, Panel) else [source])
            ]
            for (key, decision), *forecasts in zip(new.items(), *by_member, strict=True):
                simulated[simulator, key] = _deliver(
                    decision, [each.deviations for each in forecasts], simulator, settings
                )
            yield from (row | simulated[simulator, key] for key, row in described.items())


def _plan_key(decision: Planned) -> object:
    return decision.plan.order_id, decision.allocation.options.tobytes(), decision.allocation.units.tobytes()


def _deliver(decision: Planned, members: Sequence[Deviations], simulator: SimulatorConfig, settings: Settings) -> Row:
    """`members` has the forecast of each of the panel, or else a single one."""
    _, cache, allocation = decision
    order, backtest = cache.quote.priced.take(allocation.options), settings.backtest
    deviations = perturb(simulator, order, pooled(members) if len(members) > 1 else members[0], backtest.seed)
    if simulator != SimulatorConfig():
        members = [deviations] * len(WEIGHTS)
    days = deviations.days_at(draw(order, deviations, backtest.realisations, backtest.seed, Stream.REALISATIONS))
    by_parcel = {
        "late_days": np.maximum(days, 0),
        "early_days": np.maximum(-days, 0),
        "late_units": (days > 0).mean(axis=1),
        "expected_late_days": deviations.days_late(),
        "expected_early_days": deviations.days_early(),
        "panel_late_days": np.column_stack([each.days_late() for each in members]),
        "panel_early_days": np.column_stack([each.days_early() for each in members]),
    }
    units = allocation.units.sum(axis=1)
    whole = {"world": simulator.key, "expected_late_parcels": float(deviations.late().sum())}
    return whole | {name: units @ values for name, values in by_parcel.items()}


def _search_of(plan: Plan) -> Row:
    """What may differ between two arms that chose the same parcels."""
    is_unsupported = any("unsupported" in parcel.flags for parcel in plan.parcels)
    return {"terms_met": plan.terms_met, "status": plan.status, "seconds": plan.seconds, "unsupported": is_unsupported}


def _describe(decision: Planned, routing: Routing) -> Row:
    _, cache, allocation = decision
    order, units = cache.quote.priced, allocation.units.sum(axis=1)
    locations = [order.locations.names[at] for at in order.location[allocation.options]]
    carriers = [order.carriers.names[at] for at in order.carrier[allocation.options]]
    transit, is_packed = cache.quote.offers.transit[allocation.options], allocation.units > 0
    return {
        "order_id": order.order_id,
        "shipping_method": cache.quote.order.shipping_method,
        "own_late_penalty": cache.quote.order.terms.late_penalty,
        "route": "; ".join(map("{} by {}".format, locations, carriers)),
        "locations": locations,
        "carriers": carriers,
        "parcel_units": units.tolist(),
        "transit_days": float(np.average(transit[is_packed], weights=allocation.units[is_packed])),
        "options": len(order),
        "parcels": len(units),
        "units": int(units.sum()),
        "batched_units": int(units[units > 1].sum()),
        "overweight": len(overweight(order, allocation)),
        **components(Cost.fulfilment(order, routing), allocation),
    }


def to_frame(rows: Sequence[Row], realisations: int) -> pl.DataFrame:
    """The rows in the columns of orders.parquet, where a simulator's key is called `world`."""
    schema: dict[str, Any] = {
        **dict.fromkeys(("arm", "world", "order_id", "shipping_method", "status", "route"), pl.String),
        **dict.fromkeys(("unsupported", "terms_met"), pl.Boolean),
        "own_late_penalty": pl.Float64,
        **dict.fromkeys(_COUNTS, pl.Int64),
        **dict.fromkeys(_NUMBERS, pl.Float64),
        **dict.fromkeys(("late_days", "early_days"), pl.Array(pl.Int32, realisations)),
        **dict.fromkeys(("panel_late_days", "panel_early_days"), pl.Array(pl.Float64, len(WEIGHTS))),
        **dict.fromkeys(("locations", "carriers"), pl.List(pl.String)),
        "parcel_units": pl.List(pl.Int64),
    }
    return pl.DataFrame([_column(name, [row[name] for row in rows], dtype) for name, dtype in schema.items()])


def _column(name: str, values: list[Any], dtype: pl.DataType) -> pl.Series:
    """A column of the type `dtype`. Polars is very slow to take nested values one by one, so they are given flat."""
    if values and isinstance(dtype, pl.Array):
        return pl.Series(name, np.stack(values)).cast(dtype)
    if values and isinstance(dtype, pl.List):
        rows = np.repeat(np.arange(len(values)), list(map(len, values)))
        flat = pl.DataFrame({"row": rows, name: [item for each in values for item in each]})
        return flat.group_by("row", maintain_order=True).agg(name)[name].cast(dtype)
    return pl.Series(name, values, dtype)
