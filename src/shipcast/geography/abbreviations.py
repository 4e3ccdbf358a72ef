"""What an abbreviation of a time zone means. Some mean several things: CST is Chicago's time, and China's too."""

from collections import defaultdict
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from functools import cache

import pytz

from shipcast.countries import US

_SEASONS = (datetime(2025, 1, 15, tzinfo=UTC), datetime(2025, 7, 15, tzinfo=UTC))
_LOCAL_USAGE = {
    "AST": "AE BH IQ KW OM QA SA YE",
    "BST": "BD BR",
    "CDT": "AU",
    "CST": "AU",
    "EDT": "AU",
    "EST": "AU BR EG",
    "IST": "ID IR",
    "MST": "MM MY RU",
    "PST": "PK",
    "SST": "SG",
}
"""The countries where people may write an abbreviation for a clock that the time zone database calls otherwise."""


@cache
def _meanings() -> dict[str, dict[str, set[int | None]]]:
    """The UTC offsets in minutes, by abbreviation and country. None stands for a local usage, which is never read."""
    meanings: dict[str, dict[str, set[int | None]]] = defaultdict(lambda: defaultdict(set))
    for country, zones in pytz.country_timezones.items():
        for moment in (season.astimezone(pytz.timezone(zone)) for zone in zones for season in _SEASONS):
            minutes = (moment.utcoffset() or timedelta()) // timedelta(minutes=1)
            meanings[str(moment.tzname()).upper()][country].add(minutes)
    for abbreviation, countries in _LOCAL_USAGE.items():
        for country in countries.split():
            meanings[abbreviation][country].add(None)
    return dict(meanings)


def utc_offset(abbreviation: str, countries: Collection[str | None] = ()) -> int | None:
    """Returns the minutes east of UTC that an abbreviation stands for, or None if that is not certain.

    Its meaning in `countries` holds. If none of them uses it, that in the US does, where many shops' systems run, and
    else that in the whole world.
    """
    by_country = _meanings().get(abbreviation, {})
    for users in (countries, [US], by_country):
        offsets = {offset for country in users if country in by_country for offset in by_country[country]}
        if offsets:
            return offsets.pop() if len(offsets) == 1 else None
    return None


def is_certain(abbreviation: str, country: str | None) -> bool:
    """Whether an abbreviation has one meaning in the whole world, or else is in use in `country`."""
    by_country = _meanings().get(abbreviation, {})
    return country in by_country or len(set().union(*by_country.values())) == 1
