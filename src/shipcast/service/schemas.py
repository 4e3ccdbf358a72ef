"""The bodies of requests and answers."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import UNLIMITED
from shipcast.domain.promised_plan import PromisedPlan
from shipcast.enums import CONFIDENCE, Method
from shipcast.forecast.flags import MAX_AGE_DAYS
from shipcast.forecast.progress import State
from shipcast.ledger.entries import OrderState
from shipcast.routing.request import Conditions, Name, Order, Strict, TimeOrNow
from shipcast.trial.arms import Arm

MAX_OPTIONS = 3_000


class StockAndConditions(Conditions):
    stock: Annotated[
        dict[str, dict[str, Annotated[int, Field(ge=0, le=UNLIMITED, strict=True)]]] | None,
        Field(description="Units that may ship, by SKU and then location. Replaces the loaded inventory."),
    ] = None

    def conditions(self) -> dict[str, Any]:
        """What the request tells of the network's state."""
        return {name: getattr(self, name) for name in ("stock", *Conditions.model_fields)}


class OrderRequest(Order, StockAndConditions):
    method: Annotated[Method | None, Field(description="By default, as in the settings.")] = None


class RouteRequest(OrderRequest):
    explain: bool = False
    reserve: Annotated[
        bool, Field(description="Holds the plan's stock, capacity and carrier volume in the ledger.")
    ] = False


class RejectRequest(StockAndConditions):
    location: Annotated[Name, Field(description="The one that cannot ship its part. `decided_at` is now by default.")]


class PromiseRequest(OrderRequest):
    confidence: Annotated[float, Field(gt=0, lt=1, description="The least chance that all parcels are in.")] = (
        CONFIDENCE
    )
    max_cost: Annotated[float | None, Field(ge=0, description="The most that the plan may cost to fulfil.")] = None
    menu: Annotated[bool, Field(description="Adds `offers`: the earliest date, and each later and cheaper one.")] = (
        False
    )


class AcceptRequest(Strict):
    id: Annotated[Name, Field(description="`doubted_tables`, from /health.")]


class ForecastRequest(Strict):
    options: Annotated[
        list[dict[str, str | int | float | None]],
        Field(min_length=1, max_length=MAX_OPTIONS, description="Rows in the columns of `shipments`."),
    ]
    at: Annotated[
        TimeOrNow | None, Field(description="A time, or `now`. Each forecast is then given its row's scans so far.")
    ] = None


@dataclass(frozen=True)
class RouteAnswer(Plan):
    """A plan, and the version of the model that was loaded. `arm` is given in a trial, and `logged` with a log.

    `reserved` says whether a request to reserve has got its holds, and `expires_at` when those end unless it ships.
    """

    model_version: str | None = None
    arm: Arm | None = None
    logged: bool | None = None
    reserved: bool | None = None
    expires_at: str | None = None


@dataclass(frozen=True, kw_only=True)
class OrderAnswer(Plan):
    """An order's latest plan, and its state in the ledger. `expires_at` is given while it is reserved."""

    state: OrderState
    expires_at: str | None = None
    model_version: str | None = None
    arm: Arm | None = None
    logged: bool | None = None


class Refusal(BaseModel):
    detail: str


@dataclass(frozen=True)
class PromiseAnswer(PromisedPlan):
    """A promise with its plan, and the version of the model that was loaded. `arm` is given in a trial."""

    model_version: str | None = None
    arm: Arm | None = None


class OptionForecast(BaseModel):
    order_id: str | None
    location: str | None
    carrier: str
    state: Annotated[State | None, Field(description="With `at`.", exclude_if=lambda state: state is None)] = None
    mean: float
    p_early: float
    p_on_the_day: float
    p_late: float
    low: int
    median: int
    high: int
    flags: list[str]
    deviation: dict[str, float]


class ForecastAnswer(BaseModel):
    model_version: str
    forecasts: list[OptionForecast]


class LogHealth(BaseModel):
    problem: Annotated[str | None, Field(description="Why decisions cannot be written, such as a full disk.")]
    unwritten: Annotated[int, Field(description="Decisions that are held in memory until they can be written.")]
    lost: Annotated[int, Field(description="Decisions for which there was no room in memory either.")]


class LedgerHealth(BaseModel):
    problem: Annotated[str | None, Field(description="Why nothing can be reserved now.")]
    reserved_orders: int
    inventory_at: Annotated[str, Field(description="The inventory's oldest figure. Units shipped since are held.")]


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    model_version: str | None
    model_age_days: Annotated[int | None, Field(description="Since the end of the history that the model knows.")]
    model_outdated: Annotated[bool, Field(description=f"Whether that is over {MAX_AGE_DAYS} days.")]
    failing_sources: Annotated[list[str], Field(description="The tables whose query or object store has failed.")] = []
    tables_loaded_at: str
    stale: Annotated[
        list[str], Field(description="`model`, `tables`: the newest could not be loaded. The log says why.")
    ]
    doubted_tables: Annotated[
        str | None, Field(description="The id of tables that failed validation or lost much, for /tables/accept.")
    ] = None
    log: Annotated[LogHealth | None, Field(description="The log of decisions, if there is one.")] = None
    ledger: Annotated[
        LedgerHealth | None, Field(description="Only with a ledger.", exclude_if=lambda ledger: ledger is None)
    ] = None
