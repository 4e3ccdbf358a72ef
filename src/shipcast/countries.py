"""Countries, by their two-letter ISO codes."""

import re
from datetime import datetime
from functools import cache, lru_cache

import pytz

US = "US"
UNKNOWN_COUNTRY = "ZZ"
"""Stands for a country that cannot be told, so that its postcodes are never taken for another's."""
WITH_ZIP_CODES = frozenset({US, "PR", "VI", "GU", "AS", "MP", "FM", "MH", "PW"})

_ALSO_CALLED = {
    name: code
    for code, names in {
        "GB": "uk greatbritain england scotland wales northernireland",
        "NL": "holland thenetherlands nederland",
        "DE": "deutschland",
        "AT": "österreich",
        "CH": "schweiz suisse",
        "BE": "belgië belgique",
        "IT": "italia",
        "ES": "españa",
        "BR": "brasil",
        "MX": "méxico",
        "PL": "polska",
        "SE": "sverige",
        "DK": "danmark",
        "NO": "norge",
        "FI": "suomi",
        "JP": "日本",
        "RU": "russia",
        "TR": "turkey",
        "XK": "kosovo xk",
    }.items()
    for name in names.split()
}


@lru_cache(maxsize=4096)
def country_code(name: str) -> str | None:
    """Reads `DE`, `DEU`, `Germany` or `Germany (DE)`, in any case. Returns None for anything else."""
    if bracketed := re.search(r"\(([A-Z]{2})\)", name):
        name = bracketed[1]
    plain = re.sub(r"[\W_]+", "", name.casefold())
    if plain.upper() in pytz.country_names:
        return plain.upper()
    if plain in _ALSO_CALLED:
        return _ALSO_CALLED[plain]
    import pycountry

    for spelling in (name.strip(), plain):
        try:
            return str(pycountry.countries.lookup(spelling).alpha_2)
        except LookupError:
            continue
    return None


@cache
def only_timezone(country: str) -> str | None:
    """The time zone of a country whose clocks all show the same time."""
    zones = pytz.country_timezones.get(country, [])
    seasons = [datetime(datetime.now().year, month, 15) for month in (1, 7)]
    clocks = {tuple(pytz.timezone(zone).utcoffset(day) for day in seasons) for zone in zones}
    return zones[0] if len(clocks) == 1 else None


@cache
def country_of_timezone(zone: str | None) -> str | None:
    return next((country for country, zones in pytz.country_timezones.items() if zone in zones), None)
