"""The settings that say how a retailer's files are read."""

import codecs
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from shipcast.enums import TableName
from shipcast.settings.table_files import TableFiles
from shipcast.settings.values import (
    Amount,
    CellValues,
    Count,
    Country,
    Currency,
    Holiday,
    LeadTime,
    Names,
    Section,
    Share,
    TimeOfDay,
    TimeZone,
)


class Units(Section):
    weight: Literal["kg", "g", "lb", "oz"] = "kg"
    length: Literal["cm", "mm", "m", "in"] = "cm"
    distance: Literal["km", "mi", "miles"] = "km"


class Filter(Section):
    """A row counts if it matches every header of `keep` and none of `skip`.

    With `delivered`, the rows are tracking events, and those that match all its headers are the deliveries. The last
    three name further statuses, besides the usual English ones. `label` is for those before the first scan.
    """

    keep: CellValues = {}
    skip: CellValues = {}
    delivered: CellValues = {}
    returned: CellValues = {}
    lost: CellValues = {}
    label: CellValues = {}


class Promise(Section):
    """The rule for orders that have no promised date. `timezone` is the clock of its cut-off, and of promises that
    are given as an instant.
    """

    default: LeadTime | None = None
    by_method: dict[str, LeadTime] = {}
    cutoff_time: TimeOfDay | None = None
    timezone: TimeZone | None = None

    @property
    def has_rule(self) -> bool:
        return bool(self.default or self.by_method)


class TermsRule(Section):
    """The terms of the orders that match every header of `when`."""

    when: CellValues = {}
    late_penalty: Amount | None = None
    max_parcels: Count | None = None
    partial: bool | None = None
    min_on_time: Share | None = None
    services: Names | None = None
    excluded_locations: Names | None = None


class Reading(Section):
    """How a retailer writes its files. An oracle keeps these, to read the rows that it is asked about."""

    columns: dict[TableName, dict[str, str | None]] = {}
    defaults: dict[TableName, dict[str, str | int | float | date]] = {}
    files: dict[TableName, TableFiles] = {}
    filters: dict[TableName, Filter] = {}
    layouts: bool = True
    promise: Promise = Promise()
    terms: tuple[TermsRule, ...] = ()
    holidays: tuple[Holiday, ...] = ()
    country: Country | None = None
    geonames: Annotated[str, Field(min_length=1)] | None = None
    currency: Currency | None = None
    shipment_amounts: Literal["unit", "label"] = "unit"
    units: Units = Units()
    features: dict[str, Literal["number", "text"]] = {}
    timezone: TimeZone | None = None
    times_in: TimeZone | None = None
    encoding: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal["point", "comma"] | None = None

    @property
    def geonames_file(self) -> Path | None:
        return None if self.geonames is None else Path(self.geonames)

    @field_validator("holidays", mode="before")
    @classmethod
    def _listed(cls, holidays: object) -> object:
        return [holidays] if isinstance(holidays, str | date) else holidays

    @field_validator("promise", mode="before")
    @classmethod
    def _one_lead_time(cls, promise: object) -> object:
        return {"default": promise} if isinstance(promise, str | int) else promise

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            return encoding and codecs.lookup(encoding).name
        except LookupError:
            raise ValueError(f"{encoding!r} is no text encoding, such as cp1252") from None
