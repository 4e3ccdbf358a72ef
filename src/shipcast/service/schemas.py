"""The bodies of requests and answers."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from shipcast.domain.plan import Status
from shipcast.domain.priced_order import UNLIMITED
from shipcast.enums import Method
from shipcast.routing.request import Order, Strict

MAX_OPTIONS = 3_000


class RouteRequest(Order):
    method: Annotated[Method | None, Field(description="By default, as in the settings.")] = None
    stock: Annotated[
        dict[str, dict[str, Annotated[int, Field(ge=0, le=UNLIMITED, strict=True)]]] | None,
        Field(description="Units that may ship, by SKU and then location. Replaces the loaded inventory."),
    ] = None
    explain: bool = False


class ForecastRequest(Strict):
    options: Annotated[
        list[dict[str, str | int | float | None]],
        Field(min_length=1, max_length=MAX_OPTIONS, description="Rows in the columns of `shipments`."),
    ]


class ParcelAnswer(BaseModel):
    location: str
    carrier: str
    units: dict[str, int]
    flags: list[str] = []


class RouteAnswer(BaseModel):
    model_version: str | None
    order_id: str
    status: Status
    objective: float | None
    seconds: float
    parcels: list[ParcelAnswer]
    gap: float | None = None
    reason: str | None = None
    shortfall: dict[str, int] = {}
    bounds: dict[str, float] | None = None
    notes: list[str] = []
    explanation: dict[str, Any] | None = None


class OptionForecast(BaseModel):
    order_id: str | None
    location: str | None
    carrier: str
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


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    model_version: str | None
    tables_loaded_at: str
    stale: Annotated[
        list[str], Field(description="`model`, `tables`: the newest could not be loaded. The log says why.")
    ]
