"""Writes a synthetic retailer as the tables that users bring."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import get_args

import numpy as np
import polars as pl

from shipcast.arrays import Ints
from shipcast.enums import Billing, Release, Scale, TableName
from shipcast.errors import ShipcastError
from shipcast.forecast.outcomes import day_number
from shipcast.geography.zip_codes import zip_table
from shipcast.history.parcels import PARCEL, enrich
from shipcast.ingest.clean import hide_from
from shipcast.ingest.reader.sources import SUFFIXES
from shipcast.network.billing import freight_of
from shipcast.network.infer import complete_network
from shipcast.network.network import Network
from shipcast.settings import SETTINGS_FILE, Packing
from shipcast.short_texts import minute_of_day
from shipcast.synthetic import carriers, catalogue, deliveries, demand, geography, parcel_terms, practice
from shipcast.synthetic.conditions import Disturbances, Scope
from shipcast.synthetic.parameters import CELLS, HIDDEN_SPREAD, CarrierTruth, LocationTruth
from shipcast.synthetic.scales import DAYS, FIRST_DAY, SIZES
from shipcast.synthetic.truth import TRUTH_FILE, Truth
from shipcast.tables import phrases
from shipcast.tables.schema import DESTINATION_TIMEZONE, ORDERS, SHIPMENTS, TABLES, TERM_COLUMNS

OPEN_ORDERS_SHARE = 0.2
"""The `orders` table holds this share of a day's orders, placed on the day after the history ends."""
FUTURE_DAYS = 182
"""The truth has conditions for this many days after the history."""
SLOW_SHARE, SLOW_EFFECT = 0.1, 1.8
"""Where parcels ship at once, this share of the locations always has six times the odds of missing a handover."""


def generate(
    folder: Path, scale: Scale, seed: int, calm: bool = False, release: Release | None = None
) -> dict[TableName, int]:
    """Returns each table's row count. An earlier synthetic retailer in `folder` is replaced; other data never is."""
    ours = [folder / f"{name}{suffix}" for name in TABLES for suffix in SUFFIXES] + [folder / SETTINGS_FILE]
    if not (folder / TRUTH_FILE).exists() and (theirs := [file.name for file in ours if file.exists()]):
        raise ShipcastError(f"{folder} already holds {', '.join(theirs)}, which is not synthetic. Give a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    tables, truth = build(scale, seed, calm=calm, release=release)
    flags = f"--scale {scale} --seed {seed}"
    if truth.release == "at_once" or SIZES[scale].release == "at_once":
        flags += f" --release {truth.release}"
    for file in ours:
        file.unlink(missing_ok=True)
    (folder / TRUTH_FILE).write_text(truth.model_dump_json())
    (folder / SETTINGS_FILE).write_text(
        f"# A synthetic retailer: shipcast generate {flags}. No order or delivery here is real.\nsynthetic: true\n"
        "currency: USD\n"
    )
    for name, frame in tables.items():
        file = folder / f"{name}{SIZES[scale].suffix}"
        if file.suffix == ".parquet":
            frame.write_parquet(file)
        else:
            frame.write_csv(file, datetime_format="%Y-%m-%d %H:%M:%S")
    return {name: frame.height for name, frame in tables.items()}


def build(
    scale: Scale,
    seed: int,
    days: int = DAYS,
    billing: Billing | None = None,
    calm: bool = False,
    release: Release | None = None,
) -> tuple[dict[TableName, pl.DataFrame], Truth]:
    """The tables as they are written, and the truth behind their deliveries.

    More `days` start the history earlier, and `billing` and `release` replace the scale's own. In a `calm` network
    nothing changes with time, no cause is hidden and every delivery is scanned.
    """
    tables, truth = build_with_hindsight(scale, seed, days, billing, calm, release)
    tables["shipments"] = hide_from(tables["shipments"], FIRST_DAY + timedelta(days=DAYS))
    return tables, truth


def build_with_hindsight(
    scale: Scale,
    seed: int,
    days: int = DAYS,
    billing: Billing | None = None,
    calm: bool = False,
    release: Release | None = None,
) -> tuple[dict[TableName, pl.DataFrame], Truth]:
    """As `build`, but the shipments also have the scans that come after the history's end."""
    size, rng = SIZES[scale], np.random.default_rng(seed)
    size = replace(size, billing=billing or size.billing, release=release or size.release)
    by_parcel = size.billing == "parcel"
    zips = geography.market(size)
    locations, products, services = (
        geography.locations(size, zips, rng),
        catalogue.products(size, rng),
        carriers.services(size, size.release, rng),
    )
    tables: dict[TableName, pl.DataFrame] = {
        "locations": locations,
        "products": products,
        "inventory": catalogue.inventory(size, products["sku"], locations, rng),
        "carriers": carriers.carriers(services, size.release),
        "rates": carriers.rates(
            services, locations, parcel_terms.list_prices if by_parcel else carriers.unit_prices, rng
        ),
        "zones": carriers.zones(services, locations, zips),
    }
    if by_parcel:
        tables["carriers"] = parcel_terms.with_parcel_terms(tables["carriers"], services)
        tables["surcharges"] = parcel_terms.surcharges(services)
    parsed: dict[TableName, pl.DataFrame] = {
        "locations": locations.with_columns(pl.col("cutoff_time").map_elements(minute_of_day, pl.Int64)),
        "carriers": tables["carriers"].with_columns(
            pl.col("delivery_days", "pickup_days").map_elements(phrases.weekmask, pl.String)
        ),
        "zones": tables["zones"].with_columns(
            pl.col(f"{end}_zip3").str.replace(r"^(\d+)$", "$1-$1") for end in ("origin", "destination")
        ),
    }
    as_read = {name: TABLES[name].complete(frame) for name, frame in (tables | parsed).items()}
    network = Network(complete_network(as_read)[0])
    truth = _draw_truth(services, network, as_read["locations"], rng)
    if size.release == "at_once":
        truth = _shipping_at_once(truth, rng)

    count, cut = round(size.lines / demand.LINES_AN_ORDER), FIRST_DAY + timedelta(days=DAYS)
    history_days = np.arange(day_number(cut) - days, day_number(cut))
    if not calm:
        truth = _with_conditions(truth, zips, history_days, rng.spawn(1)[0])
    volume = truth.conditions.volume(history_days)
    lines = demand.orders(size, products["sku"], zips, count * days // DAYS, cut - timedelta(days=days), volume, rng)
    zips_and_zones = zip_table().select(pl.col("timezone").alias(DESTINATION_TIMEZONE), destination_zip="zip")
    lines = lines.join(zips_and_zones, "destination_zip", "left", maintain_order="left")
    shipped = enrich(SHIPMENTS.complete(practice.ship(network, lines)), as_read)
    unused = {"tracking_number", "origin_country", "destination_country", *(column.name for column in TERM_COLUMNS)}
    unused |= {"po_box", "currency"}
    unused |= {"transit_days"} if size.release == "at_once" else {"shipping_method", "shipped_at"}
    unused |= set() if by_parcel else {"residential"}
    shipped = _with_billed_costs(shipped, network) if by_parcel else shipped
    if not calm:
        truth = _with_felt_disruptions(truth, shipped, day_number(cut), rng)
    truth = deliveries.with_usual_punctuality(truth, shipped)
    history = deliveries.deliver(shipped, truth, not calm, rng).with_columns(
        pl.col("distance_km").round(1), pl.col("transit_days", "on_hand", "open_capacity").cast(pl.Int64)
    )
    open_orders = demand.orders(
        size, products["sku"], zips, round(count / DAYS * OPEN_ORDERS_SHARE), cut, np.ones(1), rng
    )
    return {
        "shipments": history.select(name for name in SHIPMENTS.dtypes if name not in unused),
        "orders": open_orders.select(name for name in ORDERS.dtypes if name not in unused),
        **tables,
    }, truth


def _with_billed_costs(shipped: pl.DataFrame, network: Network) -> pl.DataFrame:
    """Boxes each parcel of several units as cheaply as can be, and gives its units equal shares of the freight."""
    units = pl.col("quantity").sum().over(PARCEL)
    lines = shipped.with_columns(units=units).filter(pl.col("units") > 1).sort(PARCEL)
    parcels = lines.with_row_index("at").unique(PARCEL, keep="first", maintain_order=True)
    freight = pl.Series(freight_of(network, lines, parcels["at"].to_numpy(), Packing())).fill_nan(None)
    billed = parcels.select(*PARCEL, billed=(freight / pl.col("units")).round(4))
    return shipped.join(billed, PARCEL, "left", maintain_order="left").with_columns(
        ship_cost=pl.coalesce("billed", pl.col("ship_cost").round(4))
    )


def _draw_truth(
    services: list[carriers.Service], network: Network, locations: pl.DataFrame, rng: np.random.Generator
) -> Truth:
    return Truth(
        carriers={
            service.name: CarrierTruth(
                shape=service.shape,
                weekmask=network.calendars.carrier(service.name).delivery_days,
                reach_km=service.reaches[-1][0],
                effect=rng.normal(0, 0.3),
                by_destination=rng.normal(0, 0.5, CELLS).round(3).tolist(),
            )
            for service in services
        },
        locations={
            name: LocationTruth(
                effect=rng.normal(0.2 if kind == "store" else -0.2, 0.4),
                capacity=capacity,
                cutoff_minute=cutoff,
                timezone=network.calendars.location(name).timezone,
            )
            for name, kind, capacity, cutoff in locations.select(
                "location", "location_type", "capacity", "cutoff_time"
            ).rows()
        },
    )


def _shipping_at_once(truth: Truth, rng: np.random.Generator) -> Truth:
    """The truth of a retailer with two legs, some of whose locations are slow."""
    names = list(truth.locations)
    slow = {names[at] for at in rng.permutation(len(names))[: round(SLOW_SHARE * len(names))]}
    locations = {
        name: each.model_copy(update={"effect": each.effect + SLOW_EFFECT * (name in slow)})
        for name, each in truth.locations.items()
    }
    return truth.model_copy(update={"format": 3, "locations": locations})


def _with_conditions(truth: Truth, zips: pl.DataFrame, history_days: Ints, rng: np.random.Generator) -> Truth:
    """Adds the hidden causes, and conditions that go on after the history. One peak begins in its last DAYS days."""
    first, cut = int(history_days[0]), int(history_days[-1]) + 1
    conditions = Disturbances.draw(
        {"carrier": list(truth.carriers), "location": list(truth.locations)},
        zips,
        range(min(first, cut - DAYS), cut + FUTURE_DAYS),
        cut - int(rng.integers(1, DAYS + 1)),
        rng,
    )
    return truth.model_copy(update={"conditions": conditions, "hidden_spread": HIDDEN_SPREAD})


def _with_felt_disruptions(truth: Truth, shipped: pl.DataFrame, cut: int, rng: np.random.Generator) -> Truth:
    """Disrupts one more carrier and location, each drawn by its volume, from some day of the last DAYS days.

    The other disruptions may all fall on those that ship little.
    """
    conditions = truth.conditions
    for scope in get_args(Scope):
        name = shipped[scope][int(rng.integers(shipped.height))]
        conditions = conditions.with_disruption(scope, name, cut - int(rng.integers(1, DAYS + 1)), rng)
    return truth.model_copy(update={"conditions": conditions})
