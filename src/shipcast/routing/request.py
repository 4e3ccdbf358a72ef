"""One order as a program sends it, in Python or over HTTP."""

import math
import re
from datetime import UTC, date, datetime
from typing import Annotated, Self
from zoneinfo import ZoneInfo

import polars as pl
from pydantic import BaseModel, ConfigDict, Field, model_validator

from shipcast.data.clean import MAX_DAYS_TO_DELIVERY
from shipcast.data.places import ZIP_PATTERN, find_zip, nearest_timezone
from shipcast.network import orders
from shipcast.optimisation.planner import MAX_LINES, MAX_UNITS

Name = Annotated[str, Field(min_length=1, max_length=200)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True)


class Line(Strict):
    sku: Name
    quantity: Annotated[int, Field(ge=1, le=MAX_UNITS, strict=True)] = 1


class Order(Strict):
    """`ordered_at` is now unless given. Without a UTC offset it is on the destination's clock."""

    order_id: Name
    lines: Annotated[list[Line], Field(min_length=1, max_length=MAX_LINES)]
    promised_date: date
    ordered_at: Annotated[datetime, Field(default_factory=lambda: datetime.now(UTC))]
    destination_zip: Name | None = None
    destination_lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    destination_lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    features: dict[str, float | str | None] = {}

    @model_validator(mode="after")
    def _has_a_destination(self) -> Self:
        if self.destination_zip is None and None in (self.destination_lat, self.destination_lon):
            raise ValueError("give destination_zip, or destination_lat and destination_lon")
        if not 1970 <= self.ordered_at.year <= 2200:
            raise ValueError("ordered_at must lie between the years 1970 and 2200")
        return self

    def resolve(self, timezone: str | None) -> orders.ResolvedOrder:
        """On the map and on the destination's clock, by the rules for files. Raises ValueError."""
        code, lat, lon, notes = self.destination_zip, self.destination_lat, self.destination_lon, []
        if code is not None and (digits := re.match(ZIP_PATTERN, code)):
            code = digits[1].zfill(5)
            notes += [f"destination_zip had lost its leading zeros, and is read as {code}"] * (code != digits[1])
        *centre, zone = find_zip(code or "")
        if lat is None or lon is None:
            lat, lon = (math.nan if degrees is None else degrees for degrees in centre)

        ordered_at = self.ordered_at
        if ordered_at.tzinfo is not None:
            zone = zone or timezone or nearest_timezone(pl.Series([lat]), pl.Series([lon]))[0]
            notes += ["no time zone for the destination, so ordered_at is read as written"] * (zone is None)
            ordered_at = (ordered_at.astimezone(ZoneInfo(zone)) if zone else ordered_at).replace(tzinfo=None)
        if not 0 <= (self.promised_date - ordered_at.date()).days <= MAX_DAYS_TO_DELIVERY:
            raise ValueError(f"promised_date must lie within three years from the order's date, {ordered_at.date()}")

        units: dict[str, int] = {}
        for line in self.lines:
            units[line.sku] = units.get(line.sku, 0) + line.quantity
        return orders.ResolvedOrder(
            self.order_id,
            units,
            ordered_at,
            self.promised_date,
            code,
            lat,
            lon,
            features=self.features,
            notes=tuple(notes),
        )
