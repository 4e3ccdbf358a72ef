"""The `route` and `promise` commands."""

import logging
from typing import Annotated

from typer import BadParameter, Option

from shipcast.cli.dispatching import load_batch
from shipcast.cli.options import At, Config, Control, Engine, Log, Method, Model, Network, Orders, Share, TimeLimit
from shipcast.cli.output import print_plans
from shipcast.cli.starting import without_collection
from shipcast.cli.trials import start_log, start_trial
from shipcast.enums import CONFIDENCE
from shipcast.errors import ShipcastError

log = logging.getLogger(__name__)


def route(
    orders: Orders,
    data: Network,
    method: Method = None,
    at: At = None,
    independent: Annotated[bool, Option("--independent", help="Give every order the full stock and capacity.")] = False,
    wave: Annotated[
        bool, Option("--wave", help="Plan all the orders together. --time-limit is then for the whole wave.")
    ] = False,
    look_ahead: Annotated[
        bool, Option("--look-ahead", help="Charge each order for the capacity and stock that later orders will need.")
    ] = False,
    explain: Annotated[
        bool, Option("--explain", help="Add costs by part, the runner-up and today's practice.")
    ] = False,
    max_parcels: Annotated[int | None, Option(min=1, metavar="N", help="At most so many parcels an order.")] = None,
    partial: Annotated[bool, Option("--partial", help="Ship what can be shipped, and name the shortfall.")] = False,
    engine: Engine = None,
    time_limit: TimeLimit = None,
    model: Model = None,
    config: Config = None,
    log_folder: Log = None,
    share: Share = None,
    control: Control = None,
    ledger: Annotated[
        str | None, Option(metavar="URL", help="Reserve each plan, in sqlite:///FILE or postgresql://…")
    ] = None,
) -> None:
    """Plan each order, as JSON Lines."""
    with without_collection():
        from shipcast.routing.wave import require_additive
        from shipcast.settings import load_settings

    _check_modes(wave, independent, look_ahead, in_trial=share is not None)
    if independent and ledger is not None:
        raise BadParameter(
            "it reserves each plan, and --independent lets them overlap. Drop one.", param_hint="--ledger"
        )
    settings = load_settings(config, data)
    routing = settings.routing.with_overrides(
        method=method,
        engine=engine,
        time_limit=None if wave else time_limit,
        max_parcels=max_parcels,
        partial=partial or None,
        look_ahead=False if wave or independent else look_ahead or None,
    )
    if wave:
        require_additive(routing)
    settings = settings.with_overrides(routing=routing)
    trial = start_trial(share, control, settings)
    decisions = start_log(log_folder, trial)
    dispatcher, waiting, state = load_batch(
        orders,
        data,
        settings,
        purpose="explain" if explain else "route",
        at=at,
        model=model,
        trial=trial,
        decisions=decisions,
        in_parallel=wave or independent,
        ledger=ledger,
    )
    reservations = None
    if ledger is not None:
        from shipcast.dispatch.reservations import Reservations

        reservations = Reservations(dispatcher)
    try:
        if wave:
            summary, answers = (reservations or dispatcher).wave(waiting, state, seconds=time_limit, explain=explain)
            print_plans(answers)
            log.info("%s", summary)
        elif reservations:
            print_plans(reservations.in_turn(waiting, state, explain=explain))
        else:
            print_plans(dispatcher.route(waiting, state, independent=independent, explain=explain))
    finally:
        if decisions:
            decisions.close()


def _check_modes(wave: bool, independent: bool, look_ahead: bool, in_trial: bool) -> None:
    if wave and independent:
        raise BadParameter("it plans the orders together, and --independent each alone. Drop one.", param_hint="--wave")
    if look_ahead and (wave or independent):
        other = "--wave" if wave else "--independent"
        raise BadParameter(f"it routes the orders in turn, and {other} does not. Drop one.", param_hint="--look-ahead")
    if wave and in_trial:
        raise BadParameter(
            "it gives each order its own arm, and --wave plans them together. Drop one.", param_hint="--trial"
        )


def promise(
    orders: Orders,
    data: Network,
    confidence: Annotated[float, Option(help="The least chance that all of an order's parcels are in.")] = CONFIDENCE,
    max_cost: Annotated[float | None, Option(metavar="COST", help="The most that a plan may cost to fulfil.")] = None,
    menu: Annotated[
        bool, Option("--menu", help="Add the earliest date that any plan can keep, and each later and cheaper one.")
    ] = False,
    method: Method = None,
    at: At = None,
    time_limit: TimeLimit = None,
    model: Model = None,
    config: Config = None,
    share: Share = None,
    control: Control = None,
    ledger: Annotated[
        str | None, Option(metavar="URL", help="Count what this ledger holds. Nothing is reserved.")
    ] = None,
) -> None:
    """Find the earliest date that each order can be promised, with its plan, as JSON Lines."""
    with without_collection():
        from shipcast.routing.promise import check_terms
        from shipcast.settings import load_settings

    try:
        check_terms(confidence, max_cost)
    except ShipcastError as error:
        raise BadParameter(str(error)) from error
    settings = load_settings(config, data)
    settings = settings.with_overrides(routing=settings.routing.with_overrides(method=method, time_limit=time_limit))
    trial = start_trial(share, control, settings)
    dispatcher, waiting, state = load_batch(
        orders, data, settings, purpose="promise", at=at, model=model, trial=trial, ledger=ledger
    )
    print_plans(dispatcher.promise(order, state, confidence, max_cost, menu) for order in waiting)
