"""Strict, frozen settings. docs/settings.md explains each one."""

import codecs
import re
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_validator,
    model_serializer,
    model_validator,
)

from shipcast.countries import country_code
from shipcast.enums import CANDIDATES, METHODS, Billing, Candidate, Effort, Engine, Method, Release, TableName
from shipcast.errors import ShipcastError, describe_validation_error
from shipcast.short_texts import minute_of_day, split_names
from shipcast.urls import SCHEME, SECRET_NAME, VARIABLE, redacted, scrubbed

SETTINGS_FILE = "shipcast.yaml"

_Positive = Annotated[int, Field(ge=1, strict=True)]
# No data has as many rows or days as these, so a larger number means the same, and need not fit a machine's integers.
Count = Annotated[_Positive, AfterValidator(lambda count: min(count, 10**12))]
Days = Annotated[_Positive, AfterValidator(lambda days: min(days, 36_500))]
Samples = Annotated[_Positive, Field(le=100_000)]
Amount = Annotated[float, Field(ge=0, le=1e9, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Level = Annotated[float, Field(gt=0, lt=1, strict=True)]
Seconds = Annotated[float, Field(gt=0, le=1e6, strict=True)]
Seed = Annotated[int, Field(ge=0, lt=2**31, strict=True)]


Holiday = Annotated[
    date | str,
    Field(union_mode="left_to_right"),
    BeforeValidator(lambda entry: "NO" if entry is False else entry),  # YAML reads Norway's code as false
]

LEAD_TIME = re.compile(r"(?i)(\d{1,3}) *(business|working|calendar)[ _]days?")
_LARGEST_UNSIGNED = 0.5
"""A smaller rate change without a sign is a rise. A larger one, such as 90%, could mean the price that is left."""


def _known_zone(zone: str) -> str:
    if zone not in available_timezones() - {"Factory", "localtime"}:  # A system lists these files among its zones.
        raise ValueError(f"{zone!r} is no IANA time zone, such as America/Denver or UTC")
    return zone


def known_country(name: object) -> str:
    if (code := country_code("NO" if name is False else str(name))) is None:
        raise ValueError(f"{name!r} is no country. Write its ISO code, such as US or DE")
    return code


def _currency_code(code: object) -> str:
    if not re.fullmatch(r"[A-Za-z]{3}", str(code)):
        raise ValueError(f"{code!r} is no currency. Write its ISO code, such as USD or EUR")
    return str(code).upper()


def _lead_time(text: object) -> str:
    if not LEAD_TIME.fullmatch(str(text)):
        raise ValueError(f"{text!r} is no lead time. Write `5 business days` or `7 calendar days`")
    return str(text)


def _cell_values(values: object) -> list[str]:
    """One value or a list of them, as text. YAML reads `yes` as true, and nothing at all as null."""
    listed = values if isinstance(values, list | tuple) else [values]
    return ["" if each is None else str(each).lower() if isinstance(each, bool) else str(each) for each in listed]


def _names(names: object) -> object:
    """A list of names, or one text with semicolons between them."""
    if isinstance(names, list | tuple):
        return [str(name) if type(name) is int else name for name in names]
    return split_names(str(names)) if type(names) in (str, int) else names


def _time_of_day(value: object) -> str:
    """YAML reads 14:00 without quotes as the number 840."""
    is_minutes = type(value) is int and 60 <= value < 24 * 60
    minute = value if is_minutes else minute_of_day(str(value))
    if not isinstance(minute, int):
        raise ValueError(f'{value!r} is no time of day. Write "14:00" or 2 pm')
    return f"{minute // 60:02}:{minute % 60:02}"


Names = Annotated[tuple[Annotated[str, Field(min_length=1, max_length=200)], ...], BeforeValidator(_names)]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
Country = Annotated[str, BeforeValidator(known_country)]
LeadTime = Annotated[str, BeforeValidator(_lead_time)]
CellValues = dict[str, Annotated[tuple[str, ...], BeforeValidator(_cell_values)]]
"""The values to look for under each of some headers."""


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    def with_overrides(self, **changes: Any) -> Self:
        """A checked copy with the given values. None leaves a value as it is, as an omitted flag does."""
        given = {name: value for name, value in changes.items() if value is not None}
        try:
            return self.model_validate(dict(self) | given) if given else self
        except ValidationError as error:
            raise ShipcastError(f"Bad setting: {describe_validation_error(error)}. See docs/settings.md.") from error


class Validation(Section):
    min_shipments: Count = 1
    max_dropped_share: Share = 0.1
    max_unrecorded_share: Share = 0.75
    max_unmatched_share: Share = 0.1
    max_days_without_deliveries: Days = 6
    min_share_of_champion: Share = 0.5


class Training(Section):
    effort: Effort = "quick"
    families: Annotated[tuple[Candidate, ...], Field(min_length=1)] = CANDIDATES
    trials: Count | None = None
    window_days: Days = 180
    min_carrier_parcels: Count = 300
    lost_after_days: Days = 30
    max_deviation_days: Annotated[_Positive, Field(le=3_650)] | None = None
    seed: Seed = 0


class Routing(Section):
    method: Method = "expected"
    engine: Engine = "auto"
    late_penalty: Amount = 10.0
    early_penalty: Amount = 0.1
    coverage: Level = 0.95
    budget: Amount | None = None
    budget_share: Share = 0.5
    saa_problems: Annotated[_Positive, Field(le=1_000)] = 20
    saa_samples: Samples = 30
    saa_evaluation_samples: Samples = 300
    scenarios: Samples = 200
    cvar_level: Level = 0.9
    cvar_weight: Share = 0.5
    max_parcels: Count | None = None
    parcel_fee: Amount = 0.0
    partial: bool = False
    max_wait_days: Annotated[int, Field(ge=0, le=365, strict=True)] = 14
    look_ahead: bool = False
    stock_cover_days: Days = 1
    time_limit: Seconds = 60.0
    gap: Share = 0.0
    seed: Seed = 0


class Packing(Section):
    tare_kg: Amount = 0.0
    empty_space: Annotated[float, Field(ge=0, le=10, strict=True)] = 0.0


class ServiceSettings(Section):
    time_limit: Seconds = 2.0
    min_share_of_loaded: Share = 0.7


class Sources(Section):
    time_limit: Seconds = 600.0
    retry_seconds: tuple[Annotated[float, Field(ge=0, le=3_600, strict=True)], ...] = (1.0, 5.0, 15.0)
    poll_seconds: Seconds = 60.0
    history_poll_seconds: Seconds = 3_600.0
    since: date | None = None


class LedgerSettings(Section):
    hold_hours: Annotated[float, Field(gt=0, le=1e5, strict=True)] = 72.0
    inventory_lag_minutes: Annotated[float, Field(ge=0, le=1e6, strict=True)] = 0.0
    keep_days: Days = 30


class TrialSettings(Section):
    salt: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)] = "shipcast"


class Promotion(Section):
    family_tolerance: Amount = 0.02
    champion_tolerance: Amount = 0.05
    max_unexplained_shift: Share = 0.1


class Compute(Section):
    workers: Annotated[_Positive, Field(le=4_096)] | None = None
    dask: str | None = None


class Units(Section):
    weight: Literal["kg", "g", "lb", "oz"] = "kg"
    length: Literal["cm", "mm", "m", "in"] = "cm"
    distance: Literal["km", "mi", "miles"] = "km"


def _date_as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else value


def _is_url(file: object) -> bool:
    return isinstance(file, str) and bool(SCHEME.match(file) or VARIABLE.match(file))


class TableFile(Section):
    """A file, sheet, folder, pattern, URL or query that holds part of a table.

    Any further name gives a column that it lacks. A URL may hold a secret, so it is dumped without its login.
    """

    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True)
    __pydantic_extra__: dict[str, Annotated[str | dict[str, str], BeforeValidator(_date_as_text)]] = Field(init=False)

    file: str = Field(default="", repr=False)
    query: str | None = Field(default=None, repr=False)
    database: str | None = Field(default=None, repr=False)
    sheet: str | None = None
    columns: dict[str, str | None] = {}
    times_in: TimeZone | None = None

    @property
    def is_remote(self) -> bool:
        return self.query is not None or _is_url(self.file)

    @property
    def shown(self) -> str:
        """Its name in messages, which has no secret."""
        if self.database is not None:
            return f"the query on {redacted(self.database)}"
        return redacted(self.file) if self.is_remote else self.file

    @model_validator(mode="after")
    def _names_one_source(self) -> Self:
        is_query = bool(self.query and self.query.strip() and self.database and not self.file and self.sheet is None)
        if not (is_query or (self.file and self.query is None and self.database is None)):
            raise ValueError("give either a `file`, or a `query` and its `database`")
        if self.is_remote and any(re.search(SECRET_NAME, name) for name in self.model_extra or {}):
            raise ValueError("a password or a key is no setting. Put it in the environment")
        return self

    @model_serializer(mode="wrap")
    def _without_secrets(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        values = dump(self)
        for name, hide in (("file", redacted), ("database", redacted), ("query", scrubbed)):
            if text := values.pop(name, None):
                values[name] = hide(text) if self.is_remote else text
        return dict(values)


def _table_files(entries: object) -> list[object]:
    listed = entries if isinstance(entries, list | tuple) else [entries]
    return [{"file": entry} if isinstance(entry, str) else entry for entry in listed]


TableFiles = Annotated[tuple[TableFile, ...], BeforeValidator(_table_files)]


def rate_change(text: str) -> tuple[str, float]:
    """The name and the share in `fedex=+5.9%`. A bare number is refused, as 1.05 could be a factor or a percentage."""
    name, _, amount = text.rpartition("=")
    found = re.fullmatch(r"([+-]?)(\d{1,4}(?:\.\d+|,\d\d?)?)%", "".join(amount.replace("\N{MINUS SIGN}", "-").split()))
    share = float(found[1] + found[2].replace(",", ".")) / 100 if found else 0.0
    if not name.strip() or not found or (not found[1] and share >= _LARGEST_UNSIGNED):
        raise ValueError(
            f"{text!r} is no rate change. Write a carrier and a percentage with its sign, "
            "as in `fedex=+5.9%` or `ups (ground)=-3%`"
        )
    if share <= -1:
        raise ValueError(f"{text!r} leaves no price. Write a cut of less than 100%")
    return name.strip(), share


def _rate_changes(changes: object) -> list[str]:
    """Texts such as `fedex=+5.9%`, from one, a list of them, or a mapping from names to amounts."""
    if isinstance(changes, dict):
        changes = [f"{name}={amount}" for name, amount in changes.items()]
    texts = _cell_values(changes)
    for text in texts:
        rate_change(text)
    return texts


class WhatIf(Section):
    rates: Annotated[
        Path | TableFiles | None,
        Field(union_mode="left_to_right"),
        BeforeValidator(lambda card: [card] if _is_url(card) else card),
    ] = None
    without_carriers: tuple[str, ...] = ()
    without_locations: tuple[str, ...] = ()
    rate_changes: Annotated[tuple[str, ...], BeforeValidator(_rate_changes)] = ()


class Backtest(Section):
    methods: Annotated[tuple[Method, ...], Field(min_length=1)] = METHODS
    orders: Count | None = None
    realisations: Annotated[Samples, Field(ge=2)] = 50
    holdout_days: Days = 7
    time_limit: Seconds = 2.0
    gap: Share = 0.01
    single_items: bool = False
    what_if: WhatIf = WhatIf()
    seed: Seed = 0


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
    cutoff_time: Annotated[str, BeforeValidator(_time_of_day)] | None = None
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
    currency: Annotated[str, BeforeValidator(_currency_code)] | None = None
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


class Settings(Reading):
    version: Literal[1] = 1
    synthetic: bool = False
    exported_at: datetime | None = None
    billing: Billing | None = None
    release: Release | None = None
    packing: Packing = Packing()
    validation: Validation = Validation()
    training: Training = Training()
    routing: Routing = Routing()
    service: ServiceSettings = ServiceSettings()
    sources: Sources = Sources()
    ledger: LedgerSettings = LedgerSettings()
    trial: TrialSettings = TrialSettings()
    backtest: Backtest = Backtest()
    promotion: Promotion = Promotion()
    compute: Compute = Compute()

    def with_effort(self, effort: Effort | None) -> Self:
        return self.with_overrides(training=self.training.with_overrides(effort=effort))

    @property
    def remote_entries(self) -> list[TableFile]:
        """The queries and the URLs of all tables, and of the what-if's rates."""
        card = self.backtest.what_if.rates
        listed = [*self.files.values(), card if isinstance(card, tuple) else ()]
        return [entry for entries in listed for entry in entries if entry.is_remote]

    def with_history_since(self, day: date | None) -> Self:
        """A copy by which a query or a store gives the orders from `day` on too, however old they are."""
        since = min(filter(None, (day, self.sources.since)), default=None)
        return self.with_overrides(sources=self.sources.with_overrides(since=since))

    @property
    def exported_on(self) -> date | None:
        """The day of the export on the retailer's clock. That day is not covered in full."""
        if self.exported_at is not None and self.exported_at.tzinfo and self.timezone:
            return self.exported_at.astimezone(ZoneInfo(self.timezone)).date()
        return self.exported_at and self.exported_at.date()

    @property
    def reading(self) -> Reading:
        """The settings that an oracle keeps. It fetches nothing, so it has no query and no URL."""
        values = self.model_dump(include=set(Reading.model_fields) - {"files"}, exclude_defaults=True)
        local = {name: [each for each in entries if not each.is_remote] for name, entries in self.files.items()}
        return Reading.model_validate(values | {"files": {name: each for name, each in local.items() if each}})


def load_settings(
    config: Path | str | None = None, beside: Path | None = None, base: Reading | None = None
) -> Settings:
    """The `shipcast.yaml` beside the tables at `beside`, if any, laid over `base`, and the file `config` over both."""
    files = [Path(config)] if config else []
    if beside is not None:
        local = (beside if beside.is_dir() else beside.parent) / SETTINGS_FILE
        if local.is_file():
            files.insert(0, local)
    values = {} if base is None else base.model_dump(exclude_defaults=True)
    settings = Settings.model_validate(values)
    for file in files:
        values = _overlay(values, _read_yaml(file))
        try:
            settings = Settings.model_validate(values)
        except ValidationError as error:
            fault = scrubbed(describe_validation_error(error))  # A misplaced URL is quoted as an unknown name.
            raise ShipcastError(f"Bad setting in {file}: {fault}. See docs/settings.md.") from None
    return settings


class _Loader(yaml.SafeLoader):
    """YAML in which `${NAME}` needs no quotes between braces, and whose errors quote no line that may hold a secret."""

    def peek(self, index: int = 0) -> str:
        """The scanner decides by this where a text ends, and then takes the text itself from the buffer."""
        at = self.pointer + index
        character: str = super().peek(index)
        if character in "{}":
            variable = VARIABLE.match(self.buffer, max(self.buffer.rfind("$", 0, at), 0))
            return "_" if variable and at < variable.end() else character
        return character

    def get_mark(self) -> yaml.Mark:
        mark: yaml.Mark = super().get_mark()
        if self._has_secrets:
            mark.buffer = None
        return mark

    @cached_property
    def _has_secrets(self) -> bool:
        return bool(re.search("://|database", self.buffer))


def _read_yaml(file: Path) -> dict[str, Any]:
    try:
        values = yaml.load(file.read_bytes(), _Loader)
    except OSError as error:
        raise ShipcastError(f"Cannot read the settings file {file}: {error.strerror}. Check the path.") from error
    except yaml.YAMLError as error:
        raise ShipcastError(f"{file} is not valid YAML. Mend it here: {error}") from error
    if not isinstance(values, dict | None):
        raise ShipcastError(f"{file} must hold lines of `name: value`. See docs/settings.md.")
    if values and isinstance(values.get("geonames"), str):
        if not (named := file.parent / values["geonames"]).is_file():
            raise ShipcastError(f"The setting `geonames` in {file} names {named}, which is no file. Check the path.")
        values["geonames"] = str(named.resolve())
    return values or {}


def _overlay(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for name, value in above.items():
        nested = isinstance(value, dict) and isinstance(below.get(name), dict)
        merged[name] = _overlay(below[name], value) if nested else value
    return merged
