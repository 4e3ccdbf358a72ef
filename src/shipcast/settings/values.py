"""The kinds of value that settings have, each with its check, and the base of every section."""

import re
from datetime import date
from typing import Annotated, Any, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from shipcast.countries import country_code
from shipcast.errors import ShipcastError, describe_validation_error
from shipcast.short_texts import minute_of_day, split_names

Positive = Annotated[int, Field(ge=1, strict=True)]
# No data has as many rows or days as these, so a larger number means the same, and need not fit a machine's integers.
Count = Annotated[Positive, AfterValidator(lambda count: min(count, 10**12))]
Days = Annotated[Positive, AfterValidator(lambda days: min(days, 36_500))]
Samples = Annotated[Positive, Field(le=100_000)]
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


def _known_zone(zone: str) -> str:
    if zone not in available_timezones() - {"Factory", "localtime"}:  # A system lists these files among its zones.
        raise ValueError(f"{zone!r} is no IANA time zone, such as America/Denver or UTC")
    return zone


def _known_country(name: object) -> str:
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


def cell_values(values: object) -> list[str]:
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
Country = Annotated[str, BeforeValidator(_known_country)]
LeadTime = Annotated[str, BeforeValidator(_lead_time)]
TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]
Currency = Annotated[str, BeforeValidator(_currency_code)]
CellValues = dict[str, Annotated[tuple[str, ...], BeforeValidator(cell_values)]]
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
