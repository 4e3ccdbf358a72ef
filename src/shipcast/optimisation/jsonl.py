"""Priced orders as JSON: the input of `shipcast solve`."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from shipcast.domain.deviations import Deviations
from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import (
    ANY_SKU,
    UNLIMITED,
    Carriers,
    Locations,
    PricedOrder,
    Supply,
    discount_tiers,
    too_large,
)
from shipcast.errors import describe_validation_error
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.optimisation.planner import plan_priced_order
from shipcast.settings import Amount, Count, Level, Routing, Share

Units = Annotated[int, Field(ge=0, le=UNLIMITED)]
Day = Annotated[int, Field(ge=-3650, le=3650)]
_ROUTING_FIELDS = {"late_penalty", "early_penalty", "coverage", "budget", "max_parcels", "parcel_fee", "partial"}


class _JsonObject(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False, coerce_numbers_to_str=True)


class _LineJson(_JsonObject):
    sku: str
    quantity: Annotated[Units, Field(ge=1)]


class _CarrierJson(_JsonObject):
    carrier: str
    consolidation_discount: Share | None = None
    discount_tiers: dict[Annotated[Units, Field(ge=2)], Share] | None = None
    parcel_fee: Amount = 0.0
    daily_limit: Units | None = None

    @property
    def tiers(self) -> dict[int, float]:
        return discount_tiers(self.consolidation_discount, self.discount_tiers or {})

    @model_validator(mode="after")
    def _rising(self) -> Self:
        discount_tiers(self.consolidation_discount, self.discount_tiers or {})
        return self


class _LocationJson(_JsonObject):
    location: str
    fixed_cost: Amount = 0.0
    capacity: Units | None = None
    stock: dict[str, Units]


class _OptionJson(_JsonObject):
    location: str
    carrier: str
    ship_cost: dict[str, Amount]
    deviation: dict[Day, Amount] | None = None
    scenarios: Annotated[list[Day], Field(min_length=1)] | None = None
    quoted_deviation: Day | None = None
    distance_km: Amount | None = None

    @model_validator(mode="after")
    def _sums_to_one(self) -> Self:
        if self.deviation is not None and abs((total := sum(self.deviation.values())) - 1) > 1e-3:
            raise ValueError(f"the probabilities in `deviation` sum to {total:g}, not 1")
        return self


class _OrderJson(_JsonObject):
    order_id: str
    late_penalty: Amount | None = None
    early_penalty: Amount | None = None
    coverage: Level | None = None
    budget: Amount | None = None
    max_parcels: Count | None = None
    parcel_fee: Amount | None = None
    partial: bool | None = None
    lines: Annotated[list[_LineJson], Field(min_length=1)]
    carriers: list[_CarrierJson]
    locations: list[_LocationJson]
    options: list[_OptionJson]


def solve_lines(lines: Iterable[bytes | str], routing: Routing) -> Iterator[Plan]:
    """A plan for each line that is not blank. A line that cannot be read gives an `invalid` plan."""
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        value: Any = None
        try:
            value = json.loads(line)
            order, own_routing, notes = read_order(value, routing)
        except (ValueError, RecursionError) as error:
            cause = describe_validation_error(error) if isinstance(error, ValidationError) else str(error)
            cause = f"not valid JSON ({cause})" if value is None else cause
            order_id = value.get("order_id") if isinstance(value, dict) else None
            yield Plan(None if order_id is None else str(order_id), "invalid", reason=f"line {number}: {cause}")
        else:
            plan = plan_priced_order(order, own_routing).plan
            yield replace(plan, notes=(*plan.notes, *notes))


def read_order(value: Any, routing: Routing) -> tuple[PricedOrder, Routing, list[str]]:
    """The order as the method needs it, its routing settings, and notes on what was assumed. Raises ValueError."""
    if not isinstance(value, dict):
        raise ValueError("a priced order is a JSON object on one line")
    given = _OrderJson.model_validate(value)
    quantities: dict[str, int] = {}
    for line in given.lines:
        quantities[line.sku] = quantities.get(line.sku, 0) + line.quantity
    if reason := too_large(len(quantities), sum(quantities.values()), len(given.options)):
        raise ValueError(reason)

    places, carriers, options = given.locations, given.carriers, given.options
    location = _positions([place.location for place in places], [option.location for option in options], "location")
    carrier = _positions([each.carrier for each in carriers], [option.carrier for option in options], "carrier")
    if len(set(zip(location, carrier, strict=True))) < len(options):
        raise ValueError("two options have the same location and carrier. Merge them, or name the carriers apart")

    def bounded(limits: list[int | None]) -> Any:
        return np.array([UNLIMITED if limit is None else limit for limit in limits], np.int64)

    stock = np.array([[place.stock.get(sku, 0) for sku in quantities] for place in places], np.int64)
    ship_cost = np.array([[option.ship_cost.get(sku, np.inf) for sku in quantities] for option in options], float)
    order = PricedOrder(
        order_id=given.order_id,
        skus=tuple(quantities),
        quantity=np.array(list(quantities.values())),
        locations=Locations(
            [place.location for place in places], np.array([place.fixed_cost for place in places], float)
        ),
        carriers=Carriers.with_tiers(
            [each.carrier for each in carriers],
            [each.tiers for each in carriers],
            np.array([each.parcel_fee for each in carriers], float),
        ),
        supply=Supply(
            stock.reshape(len(places), len(quantities)),
            bounded([place.capacity for place in places]),
            bounded([each.daily_limit for each in carriers]),
        ),
        location=np.array(location, np.int64),
        carrier=np.array(carrier, np.int64),
        capacity_row=np.array(location, np.int64),
        limit_row=np.array(carrier, np.int64),
        lead_sku=np.full(len(options), ANY_SKU),
        ship_cost=ship_cost.reshape(len(options), len(quantities)),
        quoted_late=np.outer([max(option.quoted_deviation or 0, 0) for option in options], np.ones(len(quantities))),
    )
    unknown = sorted(
        {name for part in (given, *given.lines, *places, *carriers, *options) for name in part.model_extra or ()}
    )
    notes = [f"ignored unknown fields: {', '.join(unknown)}"] if unknown else []
    order = _with_forecasts(order, options, routing, notes)
    return order, routing.with_overrides(**given.model_dump(include=_ROUTING_FIELDS)), notes


def _positions(listed: list[str], named: list[str], what: str) -> list[int]:
    position = {name: index for index, name in enumerate(listed)}
    if len(position) < len(listed):
        raise ValueError(f"the {what} {next(n for i, n in enumerate(listed) if position[n] != i)!r} is listed twice")
    try:
        return [position[name] for name in named]
    except KeyError as error:
        raise ValueError(f"an option names the {what} {error}, which `{what}s` does not list") from None


def _from_each(options: Sequence[_OptionJson], name: str) -> list[Any] | None:
    values = [getattr(option, name) for option in options]
    if any(value is None for value in values) and any(value is not None for value in values):
        raise ValueError(f"options.{values.index(None)} has no `{name}`. Give it for every option, or for none")
    return None if None in values or not values else values


def _with_forecasts(
    order: PricedOrder, options: Sequence[_OptionJson], routing: Routing, notes: list[str]
) -> PricedOrder:
    """Adds the forecasts, scenarios or distances that the method needs, and appends to `notes` what is assumed."""
    spec = METHOD_SPECS[routing.method]
    if routing.method in ("on-time-greedy", "quoted") and not _from_each(options, "quoted_deviation"):
        notes.append("no `quoted_deviation` given, so every option counts as quoted on time")
    if routing.method == "fewest-parcels":
        if distance := _from_each(options, "distance_km"):
            return replace(order, distance_km=np.array(distance, float))
        notes.append("no `distance_km` given, so price alone decides among plans with the fewest parcels")
    if spec.view is None or not options:
        return order

    if spec.samples and spec.view == "contextual" and (scenarios := _from_each(options, "scenarios")):
        if len(set(map(len, scenarios))) > 1:
            raise ValueError("the options have different numbers of `scenarios`. Give each the same number")
        return replace(order, scenarios=np.array(scenarios, np.int64))
    if not (mappings := _from_each(options, "deviation")):
        raise ValueError(f"the method {routing.method} needs a forecast. Give every option a `deviation`")
    forecasts = Deviations.from_mappings(mappings)
    if spec.view in ("carrier", "overall"):
        notes.append("a priced order has no history, so the histogram is the mean of its options' forecasts")
        group = order.carrier * (spec.view == "carrier")
        totals = np.zeros((len(order.carriers.names), len(forecasts.days)))
        np.add.at(totals, group, forecasts.probabilities)
        forecasts = Deviations(forecasts.days, totals[group] / np.bincount(group)[group, None])
    return replace(order, deviations=forecasts)
