"""A service is a carrier with a service level. Where a carrier has several, each counts as a carrier of its own."""

from collections.abc import Collection, Mapping

import polars as pl

from shipcast.enums import TableName
from shipcast.tables.dated import split_at_changes
from shipcast.tables.with_history import history_of

SERVICE = "service"
"""The column with the name of a row's service: its carrier's, with the level if that carrier has several."""
COMPANY = "company"
"""The column that keeps the carrier's own name, once `carrier` holds the service's."""

_KEY = ("carrier", "service_level")
_LIMITS = ("daily_limit", "daily_minimum", "shortfall_cost")
_SHARED = {f"shared_{name}": name for name in _LIMITS}
_Tables = Mapping[TableName, pl.DataFrame]


def services_of(tables: _Tables) -> pl.DataFrame:
    """The `carrier` and `service_level` of each service of the carriers that have several.

    The tables `carriers` and `rates` say which those are. Without rates, so does the history, unless `carriers` names
    the one service.
    """
    listed = [tables[name].select(_KEY) for name in ("carriers", "rates") if name in tables]
    if "rates" not in tables and "shipments" in tables:
        shipped = history_of(tables).select(_KEY).unique().sort(_KEY)
        listed += [shipped.join(listed[0].drop_nulls(), "carrier", "anti") if listed else shipped]
    listed = [each.drop_nulls().unique(maintain_order=True) for each in listed]
    if not listed:
        return pl.DataFrame(schema=dict.fromkeys(_KEY, pl.String))
    several = pl.concat(each.filter(pl.len().over("carrier") > 1) for each in listed)
    if "carriers" in tables:
        several = pl.concat([several, _distinct(tables["carriers"]).filter(pl.len().over("carrier") > 1)])
    services = pl.concat([listed[0], *(_with_listed_levels(each, listed[0]) for each in listed[1:])])
    return services.join(several, "carrier", "semi", maintain_order="left").unique(maintain_order=True)


def _distinct(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(_KEY).unique(maintain_order=True)


def service_names(carriers: Collection[str]) -> pl.Expr:
    """`priced_order.service_name` for the rows of `carriers`, and the carrier's name for all others."""
    named = pl.format("{} ({})", *_KEY)
    return pl.coalesce(pl.when(pl.col("carrier").is_in(list(carriers))).then(named), "carrier").alias(SERVICE)


def _with_listed_levels(table: pl.DataFrame, services: pl.DataFrame) -> pl.DataFrame:
    """Spells each level as `services` does, where the two differ only in case, spacing or punctuation."""
    plain = pl.col("service_level").str.to_lowercase().str.replace_all(r"[\W_]+", "").alias("plain")
    listed = services.select("carrier", plain, listed="service_level").unique(["carrier", "plain"], keep="none")
    table = table.with_columns(plain).join(listed, ["carrier", "plain"], "left", maintain_order="left")
    return table.with_columns(service_level=pl.coalesce("listed", "service_level")).drop("plain", "listed")


def by_service(table: pl.DataFrame, services: pl.DataFrame, adds_up: bool = False) -> pl.DataFrame:
    """Puts the service's name in `carrier`, and the carrier's in COMPANY.

    A row without a level stands for each of its carrier's `services` that has no rows of its own or, if rows
    `adds_up`, for all of them.
    """
    table = table.with_columns(pl.col("carrier").alias(COMPANY))
    if services.is_empty():
        return table
    split = services["carrier"].unique().to_list()
    table = _with_listed_levels(table, services)
    is_general = pl.col("carrier").is_in(split) & pl.col("service_level").is_null()
    lacking = services if adds_up else services.join(table, list(_KEY), "anti", maintain_order="left")
    copies = table.filter(is_general).drop("service_level").join(lacking, "carrier", maintain_order="left_right")
    return pl.concat([table.filter(~is_general), copies.select(table.columns)]).with_columns(
        service_names(split).alias("carrier")
    )


def with_shared_limits(carriers: pl.DataFrame, services: pl.DataFrame) -> pl.DataFrame:
    """The table `carriers`, with the limits that several `services` share in columns of their own.

    A row without a level gives the daily limit and minimum of the carrier as a whole, which `by_service` must not
    copy to each service. A table in which nothing is shared gains no column.
    """
    is_general = pl.col("carrier").is_in(services["carrier"].to_list()) & pl.col("service_level").is_null()
    shares = is_general & (pl.col("daily_limit").is_not_null() | (pl.col("daily_minimum") > 0))
    if carriers.filter(shares).is_empty():
        return carriers
    carriers = split_at_changes(carriers)
    key = ["carrier", *{"from_date"}.intersection(carriers.columns)]
    own = carriers.with_columns(pl.when(~is_general).then(name).alias(name) for name in _LIMITS)
    general = carriers.filter(shares).select(*key, **_SHARED)
    return own.join(general, key, "left", nulls_equal=True, maintain_order="left")


def with_room_for_limits(carriers: pl.DataFrame, limited: Collection[str]) -> pl.DataFrame:
    """`carriers` by service, with the columns of shared limits if any of the `limited` carriers has several."""
    several = carriers.filter(pl.col("carrier") != pl.col(COMPANY))[COMPANY]
    if set(limited).isdisjoint(several) or not _SHARED.keys().isdisjoint(carriers.columns):
        return carriers
    return carriers.with_columns(pl.lit(None, carriers[own].dtype).alias(name) for name, own in _SHARED.items())


def limit_holders(carriers: pl.DataFrame) -> pl.DataFrame:
    """A row for each holder of a daily limit and minimum, which is named in `carrier`. `carriers` is by service.

    The services come first. If any of them share a limit, each carrier as a whole follows.
    """
    holders = carriers.select("carrier", *_LIMITS)
    if _SHARED.keys().isdisjoint(carriers.columns):
        return holders
    companies = carriers.unique(COMPANY, maintain_order=True).select(COMPANY, *_SHARED)
    return pl.concat([holders, companies.rename({COMPANY: "carrier", **_SHARED})])
