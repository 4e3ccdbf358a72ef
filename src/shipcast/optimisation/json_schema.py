"""The fields of a priced order in JSON. docs/routing.md describes them."""

from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from shipcast.domain.priced_order import UNLIMITED, service_name
from shipcast.enums import Billing
from shipcast.settings.values import Amount, Count, Level, Share
from shipcast.short_texts import three_sides

Units = Annotated[int, Field(ge=0, le=UNLIMITED)]
Day = Annotated[int, Field(ge=-3650, le=3650)]
Side = Annotated[Amount, Field(gt=0)]


def _sides(given: object) -> object:
    """A list of three sides, or a text such as `22x14x4`."""
    if isinstance(given, str) and (given := three_sides(given)) is None:
        raise ValueError("write the three sides in cm, as in 22x14x4")
    return given


class JsonObject(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False, coerce_numbers_to_str=True)


class LineJson(JsonObject):
    sku: str
    quantity: Annotated[Units, Field(ge=1)]
    weight_kg: Amount | None = None
    length_cm: Amount | None = None
    width_cm: Amount | None = None
    height_cm: Amount | None = None
    ships_separately: bool = False


class SurchargeJson(JsonObject):
    """An unknown field is refused, as it may be a condition."""

    model_config = ConfigDict(extra="forbid")

    amount: Amount
    name: str | None = None
    over_weight_kg: Amount | None = None
    over_length_cm: Amount | None = None
    over_volume_cm3: Amount | None = None
    over_width_cm: Amount | None = None
    over_length_plus_girth_cm: Amount | None = None
    min_billable_kg: Amount | None = None
    group: str | None = None


class BandJson(JsonObject):
    model_config = ConfigDict(extra="forbid")

    max_weight_kg: Amount
    price: Amount | None


class ServiceJson(JsonObject):
    carrier: str
    service_level: str | None = None
    surcharges: list[SurchargeJson] = []

    @property
    def name(self) -> str:
        return service_name(self.carrier, self.service_level)


class CarrierJson(ServiceJson):
    billing: Billing | None = None
    consolidation_discount: Share | None = None
    discount_tiers: dict[Annotated[Units, Field(ge=2)], Share] | None = None
    parcel_fee: Amount = 0.0
    daily_limit: Units | None = None
    dim_divisor: Annotated[Amount, Field(gt=0)] | None = None
    dim_from_cm3: Amount | None = None
    max_weight_kg: Amount | None = None
    max_length_cm: Amount | None = None
    max_length_plus_girth_cm: Amount | None = None
    round_sides_cm: Amount | None = None
    box_cm: Annotated[tuple[Side, Side, Side], BeforeValidator(_sides)] | None = None
    rate_discount: Share | None = None
    min_charge: Amount | None = None
    fuel_surcharge: Share | None = None


class LocationJson(JsonObject):
    location: str
    fixed_cost: Amount = 0.0
    capacity: Units | None = None
    stock: dict[str, Units]


class OptionJson(ServiceJson):
    location: str
    ship_cost: dict[str, Amount] | None = None
    rates: list[BandJson] | None = None
    excluded_skus: list[str] = []
    deviation: dict[Day, Amount] | None = None
    scenarios: Annotated[list[Day], Field(min_length=1)] | None = None
    quoted_deviation: Day | None = None
    distance_km: Amount | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.ship_cost is None) == (self.rates is None):
            raise ValueError("give either `ship_cost`, by SKU, or `rates`, for a box")
        if self.deviation is not None and abs((total := sum(self.deviation.values())) - 1) > 1e-3:
            raise ValueError(f"the probabilities in `deviation` sum to {total:g}, not 1")
        return self


class OrderJson(JsonObject):
    order_id: str
    late_penalty: Amount | None = None
    early_penalty: Amount | None = None
    coverage: Level | None = None
    budget: Amount | None = None
    max_parcels: Count | None = None
    parcel_fee: Amount | None = None
    partial: bool | None = None
    lines: Annotated[list[LineJson], Field(min_length=1)]
    carriers: list[CarrierJson]
    locations: list[LocationJson]
    options: list[OptionJson]
