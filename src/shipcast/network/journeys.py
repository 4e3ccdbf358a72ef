"""A history as the network sees it: each parcel with its service, its calendars, its quote and its release."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from shipcast.arrays import Columns
from shipcast.calendars.timetable import Calendars
from shipcast.history.parcels import to_columns
from shipcast.ingest.dataset import Tables
from shipcast.ingest.locate import great_circle_km
from shipcast.network.events import Events
from shipcast.network.release import Releases, find_releases, is_read
from shipcast.network.transit import TransitCards
from shipcast.settings import Settings
from shipcast.tables.dated import latest
from shipcast.tables.packed import Packed
from shipcast.tables.services import COMPANY, SERVICE, by_service, services_of
from shipcast.tables.with_history import WithHistory, without_history


@dataclass(frozen=True)
class QuotedHistory:
    """In `columns` and `tables`, each service is a carrier of its own."""

    columns: Columns  # of the parcels, with the cards' transit days wherever they had none
    tables: Tables
    calendars: Calendars
    cards: TransitCards | None
    releases: Releases
    events: Events

    @classmethod
    def of(cls, parcels: pl.DataFrame | Packed, tables: Tables, settings: Settings) -> Self:
        """`parcels` are in time order, and `tables` are those of the network that the retailer has."""
        cards = TransitCards.of(WithHistory(tables, parcels), settings)
        tables = _by_service(tables, parcels)
        calendars = Calendars.of(tables, settings.holidays, settings.timezone)
        columns = to_columns(parcels.with_columns(carrier=SERVICE))
        if cards is not None and np.isnan(columns["transit_days"]).any():
            km = great_circle_km(parcels).fill_null(parcels["distance_km"]).to_numpy()
            columns = {**columns, "transit_days": cards.filled({**columns, "distance_km": km})}
        read = is_read(parcels)
        newest = {name: values[read.to_numpy()] for name, values in columns.items()}
        quoted_days = pl.Series(calendars.schedule(newest).quoted_days).fill_nan(None)
        releases = find_releases(Packed.over(parcels).filter(read).unpack(), quoted_days, tables, settings)
        return cls(columns, tables, calendars, cards, releases, Events.of(tables.get("events")))


def _by_service(tables: Tables, parcels: pl.DataFrame | Packed) -> Tables:
    """Gives each service a row of `carriers`. Parcels that name no service take the carrier's first."""
    if "carriers" not in tables:
        return without_history(tables)
    shipped = parcels.filter(pl.col(SERVICE) != pl.col("carrier")).select("carrier", "service_level").unique()
    services = pl.concat([services_of(tables), shipped.sort(pl.all())]).unique(maintain_order=True)
    named = latest(by_service(tables["carriers"], services), ["carrier"])
    return {
        **without_history(tables),
        "carriers": pl.concat([named, named.with_columns(carrier=COMPANY)]).unique(
            "carrier", keep="first", maintain_order=True
        ),
    }
