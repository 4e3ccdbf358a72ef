"""Names the areas, from wide to narrow, in which a destination lies."""

import polars as pl

from shipcast.countries import US
from shipcast.geography.zip_codes import zip_table

AREAS = ("widest", "wide", "narrow", "narrowest")
PLACE = tuple(f"destination_{each}" for each in ("zip", "country", "lat", "lon"))
_CELL_DEGREES = (8, 4, 2, 1)


def with_areas(places: pl.DataFrame) -> pl.DataFrame:
    """Adds AREAS to rows that have the columns PLACE. They are null where nothing is known.

    They are the postcodes with the same first character, the US state, and the postcodes with the same first two and
    three. A place without a postcode has cells of the map.
    """
    code, country = pl.col("destination_zip"), pl.col("destination_country")
    is_abroad = (country != US).fill_null(False)
    of_country = pl.when(is_abroad).then(pl.format(" ({})", country)).otherwise(pl.lit(""))
    first, second, third = (pl.format("postcodes {}…{}", code.str.head(size), of_country) for size in (1, 2, 3))
    state = pl.lit(None, pl.String)
    if places.select((code.is_not_null() & ~is_abroad).any()).item():
        table = zip_table()
        letters = code.replace_strict(table["zip"], table["state"], default=None)
        state = pl.when(~is_abroad).then(pl.format("state {}", letters))
    whole_country = pl.when(country.drop_nulls().n_unique() > 1).then(pl.format("country {}", country))
    by_postcode = (first, pl.when(is_abroad).then(whole_country).otherwise(state), second, third)
    return places.with_columns(
        pl.coalesce(name, _cell(degrees)).alias(area)
        for area, name, degrees in zip(AREAS, by_postcode, _CELL_DEGREES, strict=True)
    )


def _cell(degrees: int) -> pl.Expr:
    south, west = ((pl.col(f"destination_{axis}") // degrees).cast(pl.Int64) * degrees for axis in ("lat", "lon"))
    return pl.format("lat {} to {}, lon {} to {}", south, south + degrees, west, west + degrees)
