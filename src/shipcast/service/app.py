"""The HTTP routes."""

import json
import math
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from shipcast.dispatch.reservations import Reservations
from shipcast.errors import ShipcastError
from shipcast.forecast.flags import MAX_AGE_DAYS
from shipcast.ledger.entries import utc_text
from shipcast.ledger.errors import LedgerAway, UnknownOrder, WrongState
from shipcast.service.middleware import RequestChecks
from shipcast.service.orders import order_routes
from shipcast.service.reloader import Reloader
from shipcast.service.schemas import (
    AcceptRequest,
    ForecastAnswer,
    ForecastRequest,
    Health,
    LedgerHealth,
    LogHealth,
    PromiseAnswer,
    PromiseRequest,
    Refusal,
    RouteAnswer,
    RouteRequest,
)

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)
_NO_CHAMPION = "There is no champion yet. Run `shipcast retrain DATA`. Until then, /route can use the method quoted."
_REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": Refusal, "description": description}
    for status, description in {
        400: "The body cannot be decoded",
        401: "The token is missing or wrong",
        403: "The host's name is not loopback's, and there is no token",
        413: "The body is too large",
        503: "There is no champion, or the ledger is away",
    }.items()
}
_LEDGER_STATUSES = {LedgerAway: 503, UnknownOrder: 404, WrongState: 409}


def create_app(reloader: Reloader, token: str | None, refresh_seconds: float, has_ledger: bool = False) -> FastAPI:
    """The application. It has the routes of orders only if it `has_ledger`, whose journal the `reloader` holds."""

    @asynccontextmanager
    async def watching(_: FastAPI) -> AsyncIterator[None]:
        stop, decisions = threading.Event(), reloader.current.log
        threading.Thread(target=reloader.watch, args=(refresh_seconds, stop), daemon=True).start()
        if decisions:
            threading.Thread(target=decisions.retry, args=(refresh_seconds, stop), daemon=True).start()
        if reloader.journal:
            threading.Thread(target=reloader.tend_ledger, args=(stop,), daemon=True).start()
        yield
        stop.set()
        if decisions:
            decisions.close()

    # FastAPI's own pages load scripts from the internet; /openapi.json does not.
    app = FastAPI(
        title="shipcast",
        version=version("shipcast"),
        docs_url=None,
        redoc_url=None,
        lifespan=watching,
        responses=_REFUSALS,
    )
    app.add_middleware(RequestChecks, token=token)
    registry = CollectorRegistry()
    seconds = Histogram("shipcast_request_seconds", "Time to answer", ["route"], buckets=_SECONDS, registry=registry)
    plans = Counter("shipcast_plans", "Plans returned", ["status"], registry=registry)
    flags = Counter("shipcast_flagged_parcels", "Parcels planned on a fallback forecast", ["flag"], registry=registry)
    promises = Counter("shipcast_promises", "Answers to requests for a promise", ["status"], registry=registry)
    refused = Counter("shipcast_bad_requests", "Requests refused for their content", registry=registry)
    serving = Gauge("shipcast_model", "The model version being served", ["version"], registry=registry)
    model_age = Gauge("shipcast_model_age_days", "Days since the end of the model's history", registry=registry)
    stale = Gauge("shipcast_stale", "1 if the newest model or tables could not be loaded", ["part"], registry=registry)
    unlogged = Gauge("shipcast_unlogged_decisions", "Decisions that are answered and not in the log", registry=registry)
    away = Gauge("shipcast_ledger_away", "1 if there is a ledger, and it cannot be used", registry=registry)

    @app.exception_handler(RequestValidationError)
    @app.exception_handler(ShipcastError)
    async def refuse(_: Request, error: Exception) -> Response:
        refused.inc()
        faults = (
            error.errors()
            if isinstance(error, RequestValidationError)
            else [{"loc": ["body"], "msg": str(error), "type": "value_error"}]
        )
        detail = [{name: fault[name] for name in ("loc", "msg", "type")} for fault in faults[:20]]
        return Response(json.dumps({"detail": detail}), 422, media_type="application/json")

    @app.exception_handler(LedgerAway)
    @app.exception_handler(UnknownOrder)
    @app.exception_handler(WrongState)
    async def refuse_for_the_ledger(_: Request, error: LedgerAway | UnknownOrder | WrongState) -> Response:
        headers = {"Retry-After": "1"} if isinstance(error, LedgerAway) else None
        return JSONResponse({"detail": str(error)}, _LEDGER_STATUSES[type(error)], headers)

    if has_ledger:
        app.include_router(order_routes(reloader))

    @app.post(
        "/route", response_model=RouteAnswer, responses={409: {"model": Refusal, "description": "It has shipped"}}
    )
    def route(request: RouteRequest) -> Response:
        """A plan for one order. With `reserve`, the same order again gets the same plan."""
        started = time.perf_counter()
        dispatcher = reloader.current.for_method(request.method)
        if dispatcher.lacks_model:
            raise HTTPException(503, _NO_CHAMPION)
        state = dispatcher.state(**request.conditions())
        if request.reserve:
            answer = Reservations(dispatcher).reserve(request, state, explain=request.explain)
        else:
            answer = dispatcher.route_one(dispatcher.resolve(request), state, explain=request.explain)
        plans.labels(answer.plan.status).inc()
        for flag in (flag for parcel in answer.plan.parcels for flag in parcel.flags):
            flags.labels(flag).inc()
        seconds.labels("route").observe(time.perf_counter() - started)
        return JSONResponse({"model_version": None} | answer.to_json())

    @app.post("/promise", response_model=PromiseAnswer)
    def promise(request: PromiseRequest) -> Response:
        """The earliest date that can be kept with the confidence, and its plan. Nothing is reserved."""
        with seconds.labels("promise").time():
            dispatcher = reloader.current.for_method(request.method)
            if dispatcher.oracle is None:
                raise HTTPException(503, _NO_CHAMPION)
            order, state = dispatcher.resolve(request, needs_promise=False), dispatcher.state(**request.conditions())
            answer = dispatcher.promise(order, state, request.confidence, request.max_cost, request.menu)
        promises.labels(answer.plan.status).inc()
        return JSONResponse(answer.to_json())

    @app.post("/forecast", response_model=ForecastAnswer)
    def forecast(request: ForecastRequest) -> dict[str, Any]:
        """The distribution of delivery date minus promised date, for each option."""
        with seconds.labels("forecast").time():
            model = reloader.model
            if model is None:
                raise HTTPException(503, _NO_CHAMPION)
            records = model.forecast(request.options, reloader.current.network, request.at)
        if faults := [
            {"loc": ["body", "options", at], "msg": each["error"], "type": "value_error"}
            for at, each in enumerate(records)
            if each["error"]
        ]:
            raise RequestValidationError(faults)
        return {"model_version": model.version, "forecasts": records}

    @app.post("/tables/accept")
    def accept_tables(request: AcceptRequest) -> Health:
        """Serves the tables that are in doubt, as their change is real."""
        reloader.accept_tables(request.id)
        return _health(reloader)

    @app.get("/health")
    async def health() -> Health:
        """Answers 200 for as long as the service can quote, even from an older model or older tables, or unlogged."""
        return _health(reloader)

    @app.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """For Prometheus."""
        serving.clear()
        serving.labels(reloader.current.model_version or "none").set(1)
        model_age.set(math.nan if reloader.model_age_days is None else reloader.model_age_days)
        for part in ("model", "tables"):
            stale.labels(part).set(part in reloader.problems)
        decisions = reloader.current.log
        unlogged.set(decisions.unwritten + decisions.lost if decisions else 0)
        away.set(bool(reloader.journal and reloader.journal.database.problem))
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return app


def _health(reloader: Reloader) -> Health:
    problems, age = sorted(reloader.problems), reloader.model_age_days
    decisions = reloader.current.log
    log = None if decisions is None else LogHealth.model_validate(decisions, from_attributes=True)
    ledger = None
    if (book := reloader.current.ledger) is not None:
        problem, inventory_at = book.journal.database.problem, utc_text(book.times.oldest)
        ledger = LedgerHealth(problem=problem, reserved_orders=book.reserved, inventory_at=inventory_at)
    return Health(
        status="degraded" if problems or (log and log.problem) or (ledger and ledger.problem) else "ok",
        model_version=reloader.current.model_version,
        model_age_days=age,
        model_outdated=age is not None and age > MAX_AGE_DAYS,
        failing_sources=reloader.failing_sources,
        tables_loaded_at=reloader.tables_loaded_at,
        stale=problems,
        doubted_tables=reloader.doubted_tables,
        log=log,
        ledger=ledger,
    )
