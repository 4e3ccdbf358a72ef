"""Gives the rows of a table their countries, coordinates and time zones."""

from typing import TypeVar

import polars as pl

from shipcast.countries import UNKNOWN_COUNTRY, US, WITH_ZIP_CODES, country_of_timezone
from shipcast.geography.places import Place, haversine_km, locate, why_unplaced
from shipcast.geography.postcodes import EVERYWHERE, country_by_shape, is_zip_range, read_range
from shipcast.ingest.reader.parse import unreadable
from shipcast.settings import Reading
from shipcast.tables.packed import Frame, Packed
from shipcast.tables.report import TableReport
from shipcast.tables.schema import APPROXIMATE, DESTINATION_TIMEZONE, Table

_PLACE_TYPES = (pl.String, pl.Float64, pl.Float64, pl.String, pl.Boolean, pl.String, pl.Boolean)
_Settings = TypeVar("_Settings", bound=Reading)


def with_home_country(settings: _Settings, locations: pl.DataFrame | None) -> _Settings:
    """Without the setting `country`, a postcode is in the country of the `locations`, if none of them is in the US."""
    countries = set() if locations is None else set(locations.get_column("country", default=pl.Series()).drop_nulls())
    if settings.country or not countries or US in countries:
        return settings
    return settings.model_copy(update={"country": countries.pop() if len(countries) == 1 else UNKNOWN_COUNTRY})


def place(frame: Packed, table: Table, settings: Reading, report: TableReport) -> Packed:
    """Completes each place that a row names, and reads each range of postcodes."""
    for column in table.columns:
        if column.kind == "zip":
            frame = _locate(frame, column.name.removesuffix("zip"), settings, report)
        elif column.kind in ("zip3", "zip_range"):
            frame = _read_ranges(frame, column.name, settings.country or US, report)
    return frame


def _locate(frame: Packed, prefix: str, settings: Reading, report: TableReport) -> Packed:
    code, lat, _, country = given = [prefix + field for field in ("zip", "lat", "lon", "country")]
    if unreadable(country) in frame.columns:
        frame = frame.with_columns(
            pl.coalesce(country, pl.when(pl.col(unreadable(country)).is_not_null()).then(pl.lit(UNKNOWN_COUNTRY)))
        )
    if prefix == "destination_":  # An export may give the country on an order's first line alone.
        of_order = pl.col(country).first(ignore_nulls=True).over("order_id")
        if 0 < frame[country].count() < frame.height:
            frame = frame.with_columns(pl.coalesce(country, pl.when(pl.col("order_id").is_not_null()).then(of_order)))
    distinct = frame.select(given).unique()
    places = pl.DataFrame(
        [
            locate(postcode, north, east, settings.timezone, stated, settings.country, settings.geonames_file)
            for postcode, north, east, stated in distinct.iter_rows()
        ],
        schema={f"place {field}": dtype for field, dtype in zip(Place._fields, _PLACE_TYPES, strict=True)},
        orient="row",
    )
    frame = frame.look_up(distinct.hstack(places), given)
    report.warn(
        f"{code}: leading zeros were lost, and are restored", frame.filter("place lost_zeros"), code, is_routine=True
    )
    report.warn(
        f"{code}: not listed, so placed among the postcodes around it",
        frame.filter("place is_approximate"),
        code,
        is_routine=True,
    )
    if settings.country is None and country_of_timezone(settings.timezone) not in {None, *WITH_ZIP_CODES}:
        is_presumed = pl.col(country).is_null() & pl.col(lat).is_null() & (pl.col("place country") == US)
        if frame.filter(is_presumed).height:
            report.assume(
                "assumed_country", f"{code} is read as US ZIP codes, though `timezone` is not in the US. Set `country`"
            )
    frame = frame.with_columns(pl.col(f"place {name.removeprefix(prefix)}").alias(name) for name in given)
    if prefix == "destination_":
        derived = {DESTINATION_TIMEZONE: "place timezone", APPROXIMATE: "place is_approximate"}
        frame = frame.with_columns(**derived)
    unplaced = frame.filter(pl.col(lat).is_null() & pl.col(code).is_not_null())
    reasons = {each: why_unplaced(each) for each in unplaced[country].unique(maintain_order=True)}
    for why in dict.fromkeys(reasons.values()):
        rows = unplaced.filter(pl.col(country).is_in([each for each in reasons if reasons[each] == why]))
        report.warn(f"{code}: has no coordinates, as it {why}", rows, code)
    return frame.drop(*places.columns)


def _read_ranges(frame: Packed, name: str, home: str, report: TableReport) -> Packed:
    """A line with a country and no postcodes covers that whole country."""
    country = f"{name.partition('_')[0]}_country"
    is_stated = pl.col(country).is_not_null()
    if name == "origin_zip3":  # A chart by country may leave out where its parcels come from.
        is_stated |= pl.col("destination_country").is_not_null()
    frame = frame.with_columns(pl.coalesce(name, pl.when(is_stated).then(pl.lit(EVERYWHERE))))
    distinct = frame.select(name, country).drop_nulls(name).unique()
    read = pl.DataFrame(
        [_read_range(text, stated, home) for text, stated in distinct.iter_rows()],
        schema={"range": pl.String, "range country": pl.String},
        orient="row",
    )
    frame = frame.look_up(distinct.hstack(read), distinct.columns)
    guessed = frame.filter(pl.col(country).is_null(), ~pl.col("range country").is_in([home, US, UNKNOWN_COUNTRY]))
    report.warn(f"{name}: taken as Canadian or British by its shape; give `{country}` to be sure", guessed, name)
    frame = frame.with_columns(pl.when(pl.col("range").is_null()).then(name).alias(unreadable(name)))
    return frame.with_columns(**{name: "range", country: "range country"}).drop(*read.columns)


def _read_range(text: str, stated: str | None, home: str) -> tuple[str | None, str]:
    country = stated or home
    if stated is None and home not in ("CA", "GB", "IE"):
        country = country_by_shape(text, is_prefix=True) or home
    if country in WITH_ZIP_CODES:
        if text == EVERYWHERE and country != US:  # A territory is a range of ZIP codes.
            return None, US
        is_foreign = stated is None and not is_zip_range(text) and text[:6].isdecimal()
        country = UNKNOWN_COUNTRY if is_foreign else US
    return read_range(text, country), country


def great_circle_km(shipments: pl.DataFrame | Packed) -> pl.Series:
    """The distance from each row's origin to its destination; null where a coordinate is missing."""
    ends = (shipments[f"{end}_{axis}"].to_numpy() for end in ("origin", "destination") for axis in ("lat", "lon"))
    return pl.Series("distance_km", haversine_km(*ends)).fill_nan(None)


def with_distance(shipments: Frame) -> Frame:
    """Fills blank distances with the great-circle distance."""
    if not shipments["distance_km"].null_count():
        return shipments
    return shipments.with_columns(pl.col("distance_km").fill_null(great_circle_km(shipments)))
