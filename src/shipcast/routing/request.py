"""An order, and the conditions under which it is decided, as a program sends them in Python or over HTTP."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, date, datetime, time, timezone
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    WrapValidator,
    model_validator,
)

from shipcast.domain.notes import Note
from shipcast.domain.priced_order import MAX_LINES, MAX_UNITS, UNLIMITED
from shipcast.domain.records import changed
from shipcast.domain.terms import NO_TERMS, OrderTerms
from shipcast.errors import ShipcastError, describe_validation_error
from shipcast.geography.places import Place, clock, locate
from shipcast.ingest.defaults import default_values
from shipcast.ingest.local_times import LAST_SECOND
from shipcast.ingest.promise_rule import counts_from, is_unlisted, lead_time, promised_date, unlisted_method_note
from shipcast.ingest.reader.sources import plain_name
from shipcast.ingest.reader.term_rules import first_rule
from shipcast.network.orders import ResolvedOrder, on_destination_clock, resolve_order
from shipcast.settings import Reading, TermsRule
from shipcast.settings.values import Country, Names
from shipcast.tables.schema import ORDERS


def _in_range(moment: datetime) -> datetime:
    if not 1970 <= moment.year <= 2200:
        raise ValueError("the time must lie between the years 1970 and 2200")
    return moment


def _decision_time(value: object) -> object:
    """Reads `now`. Refuses a bare number such as 20261103, which would be taken for seconds since 1970."""
    if isinstance(value, str) and value.strip().lower() == "now":
        return datetime.now(UTC)
    if not isinstance(value, date) and not re.match(r"\d{4}-\d\d-\d\d", str(value)):
        raise ValueError(f"{value!r} is not a time. Write now, or 2026-11-03T14:00-05:00")
    return value


def with_offset(moment: datetime, times_in: str | None) -> datetime:
    """`moment` with the offset of the zone `times_in`, if it has none. Midnight stands for a date, and stays one."""
    if times_in is None or moment.utcoffset() is not None or moment.time() == time():
        return moment
    offset = clock(times_in).utcoffset(moment)
    return moment if offset is None else moment.replace(tzinfo=timezone(offset))


def _one_error(value: object, validate: Callable[[object], object]) -> object:
    """Pydantic would give one error for the date and another for the time."""
    try:
        return validate(value)
    except ValidationError as error:
        raise ValueError("write a date such as 2026-11-09, or a time such as 2026-11-09T23:59-05:00") from error


MAX_NAME_LENGTH = 200
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH)]
Time = Annotated[datetime, AfterValidator(_in_range)]
TimeOrNow = Annotated[Time, BeforeValidator(_decision_time)]
Units = Annotated[int, Field(ge=0, le=UNLIMITED)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True)


class Line(Strict):
    sku: Name
    quantity: Annotated[int, Field(ge=1, le=MAX_UNITS, strict=True)] = 1


class Order(Strict):
    """`ordered_at` is now unless given. Without a UTC offset it is in the zone `times_in`, or else the destination's.

    `promised_date` may be an instant, and may be left out if the settings have a `promise` rule.
    The fields from `late_penalty` on are its own terms, which docs/checkout.md describes. `features` may also hold the
    headers that the rules under `terms` look at.
    """

    order_id: Name
    lines: Annotated[list[Line], Field(min_length=1, max_length=MAX_LINES)]
    promised_date: Annotated[date | Time | None, Field(union_mode="left_to_right"), WrapValidator(_one_error)] = None
    ordered_at: Annotated[Time, Field(default_factory=lambda: datetime.now(UTC))]
    destination_zip: Name | None = None
    destination_lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    destination_lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    features: dict[str, float | str | None] = {}
    residential: bool | None = None
    destination_country: Country | None = None
    shipping_method: Name | None = None
    po_box: bool | None = None
    late_penalty: Annotated[float, Field(ge=0, le=1e9)] | None = None
    max_parcels: Annotated[int, Field(ge=1, le=UNLIMITED)] | None = None
    partial: bool | None = None
    min_on_time: Annotated[float, Field(ge=0, le=1)] | None = None
    services: Names | None = None
    excluded_locations: Names | None = None

    @model_validator(mode="after")
    def _has_a_destination(self) -> Self:
        if not (self.destination_zip or self.destination_country) and None in (
            self.destination_lat,
            self.destination_lon,
        ):
            raise ValueError("give destination_zip, or destination_lat and destination_lon")
        return self

    def with_defaults(self, settings: Reading) -> "Order":
        """The order with the terms of its rule, and then `defaults.orders`, in the fields that it does not give.

        Raises ValueError.
        """
        defaults = default_values(ORDERS, settings)
        order = self._filled(defaults)
        if settings.terms and (rule := first_rule(order._rows(), settings)):
            return self._filled({**defaults, **rule.model_dump(exclude={"when"}, exclude_none=True)})
        return order

    def _rows(self) -> list[dict[str, object]]:
        """The order's lines, as rows of a file would give them."""
        shared = self.features | {name: getattr(self, name) for name in Order.model_fields}
        return [shared | dict(line) for line in self.lines]

    def _filled(self, defaults: Mapping[str, object]) -> "Order":
        if not defaults:
            return self
        given = {name: getattr(self, name) for name in self.model_fields_set if name in Order.model_fields}
        fields = {name: value for name, value in defaults.items() if name in Order.model_fields}
        fields |= {name: value for name, value in given.items() if value is not None}
        if "quantity" in defaults:
            fields["lines"] = [
                {"quantity": defaults["quantity"]} | line.model_dump(exclude_unset=True) for line in self.lines
            ]
        try:
            return Order.model_validate({"ordered_at": self.ordered_at} | fields)
        except ValidationError as error:
            raise ValueError(f"with `defaults.orders`, {describe_validation_error(error)}") from error

    def check_features(self, kinds: Mapping[str, str], rules: Iterable[TermsRule] = ()) -> None:
        """Raises ValueError unless each feature is among the retailer's own and of its kind, which is `number` or
        `text`, or is a header that one of the `rules` looks at.
        """
        for name, value in self.features.items():
            if name not in kinds and any(plain_name(name) in map(plain_name, rule.when) for rule in rules):
                continue
            if name not in kinds or not isinstance(value, (str if kinds[name] == "text" else float, type(None))):
                raise ValueError(f"features.{name} is unknown or of the wrong kind; the features are {kinds}")

    def resolve(self, settings: Reading, home_country: str | None = None, needs_promise: bool = True) -> ResolvedOrder:
        """Raises ValueError. Unless it `needs_promise`, the order's own day stands in for its promised date."""
        given = (self.destination_zip, self.destination_lat, self.destination_lon)
        destination = locate(*given, settings.timezone, self.destination_country, home_country, settings.geonames_file)
        ordered_at = with_offset(self.ordered_at, settings.times_in)
        if needs_promise:
            promise, notes = self._promise(ordered_at, destination, settings)
        else:
            promise, notes = on_destination_clock(ordered_at, destination.timezone)[0].date(), []
        lines = ((line.sku, line.quantity) for line in self.lines)
        order = resolve_order(self.order_id, lines, ordered_at, promise, destination, self.features, self.residential)
        given_terms = {name: value for name in OrderTerms._fields if (value := getattr(self, name)) is not None}
        terms = OrderTerms(**given_terms) if given_terms else NO_TERMS
        return changed(
            order, notes=(*order.notes, *notes), terms=terms, shipping_method=self.shipping_method, po_box=self.po_box
        )

    def _promise(self, ordered_at: datetime, destination: Place, settings: Reading) -> tuple[date, list[Note]]:
        """The promised date, and how it was found if it was not given as a date."""
        promise = self.promised_date
        if isinstance(promise, datetime):
            promise = with_offset(promise, settings.times_in)
            ends_its_day = promise.time() >= LAST_SECOND and promise.utcoffset()
            zone = settings.promise.timezone or (None if ends_its_day else destination.timezone)
            day = (promise.astimezone(clock(zone)) if zone and promise.tzinfo else promise).date()
            return day, [Note("promise_is_a_time", f"promised_date is a time, and is read as {day}")]
        if promise is not None:
            return promise, []
        if (lead := lead_time(self.shipping_method, settings.promise)) is None:
            raise ValueError("give promised_date, or a rule for its shipping method in the setting `promise`")
        ordered_at, zone = on_destination_clock(ordered_at, destination.timezone)
        start = counts_from(ordered_at, zone, settings.promise)
        day = promised_date(start, lead, settings.holidays)
        since = "the order" if start == ordered_at.date() else f"{start}, as the order missed the cut-off"
        notes = [Note("promise_by_rule", f"promised for {day}, {lead} after {since}")]
        if self.shipping_method and is_unlisted(self.shipping_method, settings.promise):
            notes.append(unlisted_method_note(self.shipping_method))
        return day, notes


def read_time(value: datetime | date | str) -> datetime:
    """A time, a date or `now`, as a caller gives it for `at`. Raises ShipcastError."""
    try:
        moment: datetime = TypeAdapter(TimeOrNow).validate_python(value)
    except ValidationError as error:
        raise ShipcastError(f"{value!r} is not a time. Write now, or 2026-11-03T14:00-05:00.") from error
    return moment


class Conditions(Strict):
    """What a caller may tell of the network's state, besides its stock."""

    decided_at: Annotated[
        TimeOrNow | None,
        Field(description="When the decision is made, or `now`. By default, the order's own time."),
    ] = None
    open_capacity: Annotated[
        dict[str, Units] | None,
        Field(description="The units that each location can still ship today. By default, its usual load is assumed."),
    ] = None
    carrier_volume: Annotated[
        dict[str, Units] | None, Field(description="The units that each carrier has been given today.")
    ] = None

    def with_times_in(self, zone: str | None) -> Self:
        """These conditions, with a `decided_at` that has no UTC offset read in `zone`."""
        if zone is None or self.decided_at is None:
            return self
        return self.model_copy(update={"decided_at": with_offset(self.decided_at, zone)})

    @classmethod
    def checked(cls, **values: object) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise ShipcastError(f"{describe_validation_error(error)}.") from error
