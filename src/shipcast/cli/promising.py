"""The `promise` command."""

from typing import Annotated

from typer import BadParameter, Option

from shipcast.cli.options import Config, Method, Model, TimeLimit
from shipcast.cli.routing import At, Network, Orders, answer, decision_time, load_tables, print_answers
from shipcast.enums import CONFIDENCE


def promise(
    orders: Orders,
    data: Network,
    confidence: Annotated[float, Option(help="The least chance that all of an order's parcels are in.")] = CONFIDENCE,
    max_cost: Annotated[float | None, Option(metavar="COST", help="The most that a plan may cost to fulfil.")] = None,
    method: Method = None,
    at: At = None,
    time_limit: TimeLimit = None,
    model: Model = None,
    config: Config = None,
) -> None:
    """Find the earliest date that each order can be promised, with its plan, as JSON Lines."""
    from shipcast.errors import ShipcastError
    from shipcast.network.orders import to_orders
    from shipcast.network.state import NetworkState
    from shipcast.routing.loading import load_model, standing_notes
    from shipcast.routing.look_ahead.charger import LookAhead
    from shipcast.routing.look_ahead.demand import DemandModel
    from shipcast.routing.promise import Promiser, check_terms
    from shipcast.routing.router import Router
    from shipcast.settings import load_settings
    from shipcast.tables.schema import ORDERS_TO_PROMISE

    try:
        check_terms(confidence, max_cost)
    except ShipcastError as error:
        raise BadParameter(str(error)) from error
    decided_at, settings = decision_time(at), load_settings(config, data)
    settings = settings.with_overrides(routing=settings.routing.with_overrides(method=method, time_limit=time_limit))
    tables, lines = load_tables(orders, ORDERS_TO_PROMISE, data, settings, decided_at)
    loaded = load_model(model)
    notes = (*lines.report.assumptions, *standing_notes(tables, loaded, settings))
    promiser = Promiser(Router(loaded.oracle, settings.routing, notes), confidence, max_cost)
    state = NetworkState(tables.network, decided_at=decided_at)
    demand = None if tables.history is None else DemandModel(tables.history, tables.network, promiser.router)
    plans = (
        promiser.promise(order, state, None if demand is None else LookAhead(demand, state))
        for order in to_orders(lines.frame)
    )
    print_answers(answer(plan, {"model_version": loaded.version}) for plan in plans)
