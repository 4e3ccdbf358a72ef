"""`forecast`, `route` and `solve`: the commands that answer line by line."""

import codecs
import io
import json
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Argument, BadParameter, Option

from shipcast.cli.options import Config, Control, Engine, Json, Log, Method, Model, Share, TimeLimit, json_line
from shipcast.cli.starting import starting_numba, without_collection
from shipcast.cli.trials import start_trial
from shipcast.errors import ShipcastError

if TYPE_CHECKING:
    from shipcast.domain.plan import Plan
    from shipcast.ingest.clean import Cleaned
    from shipcast.routing.loading import LoadedNetwork
    from shipcast.settings import Settings
    from shipcast.tables.schema import Table
    from shipcast.trial.writer import DecisionLog

_FORECAST_ROWS = 50_000

Orders = Annotated[Path, Argument(metavar="ORDERS", help="An `orders` table, or a folder of its files.")]
Network = Annotated[Path, Option(metavar="DATA", help="The network's tables, or a history to infer them from.")]
At = Annotated[
    str | None, Option(metavar="TIME", help="When the decision is made, or `now`. [default: each order's own time]")
]

log = logging.getLogger(__name__)


def forecast(
    file: Annotated[Path, Argument(metavar="FILE", help="Rows in the columns of `shipments`.")],
    model: Model = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Forecast each row's delivery, as CSV or JSON Lines."""
    from shipcast.forecast.batch_predict import RowForecasts, read_rows
    from shipcast.ingest.clean import Cleaned
    from shipcast.reporting.tables import to_csv
    from shipcast.routing.loading import load_model
    from shipcast.settings import load_settings

    loaded = load_model(model)
    rows = read_rows(file, loaded.oracle, load_settings(config, file, loaded.oracle.preprocessing.reading))
    for remark in (*rows.losses, *rows.warnings):
        log.warning("%s", remark)
    flagged: Counter[str] = Counter()
    for start in range(0, max(rows.frame.height, 1), _FORECAST_ROWS):
        forecasts = RowForecasts.of(loaded.oracle, Cleaned(rows.frame.slice(start, _FORECAST_ROWS), rows.report))
        flagged.update(forecasts.summary["flags"].explode().drop_nulls())
        if as_json:
            for record in forecasts.records():
                sys.stdout.write(json_line(record | {"model_version": loaded.version}))
        else:
            sys.stdout.write(to_csv(forecasts.table(), header=not start))
    synthetic = ", trained on synthetic data" if loaded.oracle.preprocessing.synthetic else ""
    log.info(
        "Forecast %s rows with model %s%s. Flags: %s.",
        f"{rows.report.kept:,}",
        loaded.version,
        synthetic,
        _tally(flagged),
    )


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
) -> None:
    """Plan each order, as JSON Lines."""
    with without_collection():
        from shipcast.network.orders import Rejected, ResolvedOrder, to_orders
        from shipcast.network.state import NetworkState
        from shipcast.optimisation.methods import METHOD_SPECS
        from shipcast.routing.decision import Decision, Refused
        from shipcast.routing.loading import load_model, standing_notes
        from shipcast.routing.router import Router
        from shipcast.routing.wave import plan_wave, require_additive
        from shipcast.routing.workers import available_cores, in_batches
        from shipcast.settings import load_settings
        from shipcast.tables.schema import ORDERS
        from shipcast.trial.arms import Routed, route_orders
        from shipcast.trial.records import Recorder

    if wave and independent:
        raise BadParameter("it plans the orders together, and --independent each alone. Drop one.", param_hint="--wave")
    if look_ahead and (wave or independent):
        other = "--wave" if wave else "--independent"
        raise BadParameter(f"it routes the orders in turn, and {other} does not. Drop one.", param_hint="--look-ahead")
    if wave and share is not None:
        raise BadParameter(
            "it gives each order its own arm, and --wave plans them together. Drop one.", param_hint="--trial"
        )
    decided_at = decision_time(at)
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
    trial, decisions = start_trial(share, control, log_folder, settings)
    tables, lines = load_tables(orders, ORDERS, data, settings, decided_at, versioned=decisions is not None)
    needs_model, loaded = (
        bool(model or METHOD_SPECS[routing.method].view or (trial and METHOD_SPECS[trial.control].view)),
        None,
    )
    try:
        loaded = load_model(model) if needs_model or explain else None
    except ShipcastError as error:
        if needs_model:
            raise
        log.warning("Explanations leave lateness out. %s", error)
    notes = (*lines.report.assumptions, *standing_notes(tables, loaded, settings))
    router = Router(loaded.oracle if loaded else None, routing, notes)
    state = NetworkState(tables.network, decided_at=decided_at)
    extra, ahead = {"model_version": loaded.version} if loaded else {}, None
    if tables.history is not None:
        from shipcast.routing.look_ahead.charger import LookAhead, last_day
        from shipcast.routing.look_ahead.demand import DemandModel

        demand = DemandModel(tables.history, tables.network, router)
        ahead = LookAhead(demand, state, last_day(lines.kept["ordered_at"]))

    recorder = Recorder(routing.method, loaded.version if loaded else None, tables.versions, trial)

    def answers(orders: Iterable[ResolvedOrder | Rejected]) -> Iterator[Answer]:
        for routed in route_orders(router, trial, orders, state, independent=independent, prices=ahead):
            plan = routed.plan(explain, ahead.prices if ahead else None)
            yield answer(
                plan,
                extra | {"arm": routed.arm} if routed.arm else extra,
                recorder.record(routed) if decisions else None,
            )

    workers = min(settings.compute.workers or available_cores(), available_cores())
    if wave:
        records: dict[int, str] = {}

        def keep(at: int, decision: Decision) -> None:
            records[at] = recorder.record(Routed(router, decision))

        planned = plan_wave(
            router, list(to_orders(lines.frame)), state, time_limit, workers, explain, keep if decisions else None
        )
        for position, plan in enumerate(planned.plans if decisions else ()):
            if position not in records:
                keep(position, Refused(plan))
        print_answers((answer(plan, extra, records.get(at)) for at, plan in enumerate(planned.plans)), decisions)
        log.info("%s", planned)
    elif independent:
        print_answers(in_batches(lambda batch: list(answers(batch)), to_orders(lines.frame), workers), decisions)
    else:
        print_answers(answers(to_orders(lines.frame)), decisions)


def load_tables(
    orders: Path, table: "Table", data: Path, settings: "Settings", decided_at: datetime | None, versioned: bool = False
) -> tuple["LoadedNetwork", "Cleaned"]:
    """The network and the orders. What is lost or doubtful in them is logged."""
    from shipcast.ingest.dataset import read_file
    from shipcast.routing.loading import load_network
    from shipcast.tables.schema import DESTINATION_TIMEZONE

    with without_collection(), starting_numba():
        tables = load_network(data, settings, versioned)
    lines = read_file(orders, table, settings.model_copy(update={"country": tables.network.home_country}))
    for remark in (*lines.losses, *lines.warnings):
        log.warning("%s", remark)
    if decided_at and decided_at.tzinfo is None and lines.kept[DESTINATION_TIMEZONE].n_unique() > 1:
        log.warning("--at has no UTC offset, so it is read on each destination's clock, and these orders have several.")
    return tables, lines


def decision_time(text: str | None) -> datetime | None:
    from shipcast.routing.request import Conditions

    try:
        return Conditions.checked(decided_at=text).decided_at
    except ShipcastError as error:
        raise BadParameter(
            f"{text!r} is not a time. Write now, or 2026-11-03T14:00-05:00.", param_hint="--at"
        ) from error


def solve(
    file: Annotated[Path, Argument(metavar="FILE.jsonl", help="Priced orders, one a line; - for standard input.")],
    method: Method = None,
    engine: Engine = None,
    time_limit: TimeLimit = None,
    config: Config = None,
) -> None:
    """Plan priced orders that carry their own forecasts. Needs no model."""
    from shipcast.optimisation.jsonl import solve_lines
    from shipcast.settings import load_settings

    settings = load_settings(config)
    routing = settings.routing.with_overrides(method=method, engine=engine, time_limit=time_limit)
    with os.fdopen(0, "rb") if str(file) == "-" else file.open("rb") as raw:
        wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        plans = solve_lines(io.TextIOWrapper(raw, "utf-16") if wide else raw, routing, settings.packing)
        print_answers(answer(plan, {}) for plan in plans)


class Answer(NamedTuple):
    """A plan's status, its line of output, and its record for the log if there is one."""

    status: str
    line: str
    record: str | None


def answer(plan: "Plan", extra: dict[str, str], record: str | None = None) -> Answer:
    return Answer(plan.status, json_line(plan.to_json() | extra), record)


def print_answers(answers: Iterable[Answer], decisions: "DecisionLog | None" = None) -> None:
    """A decision is logged before it is printed."""
    statuses: Counter[str] = Counter()
    for status, line, record in answers:
        if decisions and record:
            line = json_line(json.loads(line) | {"logged": decisions.append(record)})
        sys.stdout.write(line)
        statuses[status] += 1
    log.info("Plans: %s.", _tally(statuses))
    if decisions:
        decisions.close()


def _tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common()) or "none"
