"""Looks up the transit days that the cards and zone charts quote for parcels whose rows do not say."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from shipcast.arrays import Columns, Floats, Ints, compiled, look_up
from shipcast.domain.boxes import unit_sizes
from shipcast.enums import TableName
from shipcast.ingest.dataset import Tables
from shipcast.network.indexing import postcode_numbers
from shipcast.network.infer import complete_network
from shipcast.network.periods import Periods
from shipcast.network.rates import RateCards, find_entries, unit_band
from shipcast.network.zone_charts import exceptions_for, find_zone
from shipcast.settings import Packing, Settings
from shipcast.tables.labels import SIDES
from shipcast.tables.schema import TABLES
from shipcast.tables.with_history import WithHistory, history_of, without_history

_NEEDED: tuple[TableName, ...] = ("locations", "carriers", "rates", "zones")
_ROWS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class TransitCards:
    """The tables that quote a parcel's transit days. Each service is a carrier of its own in them."""

    tables: dict[TableName, pl.DataFrame]
    packing: Packing

    @classmethod
    def of(cls, tables: Tables, settings: Settings) -> Self | None:
        """None unless `tables`, which include the history, have rates. Any others are inferred, and add nothing."""
        if "rates" not in tables:
            return None
        stand_ins: Tables = {  # No quote needs these two, so the time to infer them is saved.
            "products": TABLES["products"].complete(pl.DataFrame({"sku": ["any"]})),
            "inventory": TABLES["inventory"].complete(pl.DataFrame({"sku": ["any"]})),
        }
        given = {**stand_ins, **without_history(tables)}
        complete, _ = complete_network(WithHistory(given, history_of(tables)), settings)
        return cls({name: complete[name] for name in _NEEDED}, settings.packing)

    def filled(self, parcels: Columns) -> Floats:
        """Each parcel's `transit_days`, with the cards' in place of a blank. It stays NaN where they have no quote.

        Parcels name their service as `carrier`. A parcel's own `zone` holds before the chart's. The card is
        that of the order's day.
        """
        transit = parcels["transit_days"].astype(float)
        blank = np.flatnonzero(np.isnan(transit))
        for start in range(0, len(blank), _ROWS_AT_ONCE):
            rows = blank[start : start + _ROWS_AT_ONCE]
            transit[rows] = self._quoted({name: values[rows] for name, values in parcels.items()})
        return transit

    def _quoted(self, parcels: Columns) -> Floats:
        periods, origins, numbers = self._indexed
        carrier, location, zone = (look_up(numbers[name], parcels[name], -1) for name in numbers)
        if len(origins) == 1:  # An export need not name the only location.
            location[:] = 0
        places = (pl.Series(parcels[f"destination_{name}"].tolist(), dtype=pl.String) for name in ("zip", "country"))
        sides = np.column_stack([parcels[name] for name in SIDES])
        sizes = unit_sizes(np.nan_to_num(parcels["weight_kg"]), sides, self.packing.empty_space)
        km = np.nan_to_num(parcels["distance_km"], nan=np.inf)
        described = (carrier, location, zone, postcode_numbers(*places), km, sizes)
        period = periods.numbers_on(parcels["ordered_at"].astype("datetime64[D]").astype(np.int64))
        transit = np.empty(len(km))
        for number in np.unique(period).tolist():
            rows = period == number
            transit[rows] = _transit_days(periods.all[number].cards, origins, *(each[rows] for each in described))
        return transit

    @cached_property
    def _indexed(self) -> tuple[Periods, Ints, dict[str, dict[str, int]]]:
        """The cards, each location's postcode, and the numbers of the carriers, the locations and the zones."""
        tables = {name: TABLES[name].complete(self.tables[name]) for name in _NEEDED}
        periods, locations = Periods(tables, self.packing.tare_kg), tables["locations"]
        names = {
            "carrier": list(periods.services["carrier"]),
            "location": list(locations["location"]),
            "zone": periods.zone_names,
        }
        numbers = {kind: {name: at for at, name in enumerate(each)} for kind, each in names.items()}
        return periods, postcode_numbers(locations["zip"], locations["country"]), numbers


@compiled
def _transit_days(
    cards: RateCards,
    origins: Ints,
    carrier: Ints,
    location: Ints,
    zone: Ints,
    destination: Ints,
    km: Floats,
    sizes: Floats,
) -> Floats:
    """A parcel that no band takes, as it is too heavy, has the transit days of its card's heaviest."""
    transit, terms, sheets = np.full(len(carrier), np.nan), cards.terms[:1].copy(), cards.sheets
    for row in range(len(carrier)):
        if location[row] < 0:
            continue
        for pair in range(cards.pair_start[location[row]], cards.pair_start[location[row] + 1]):
            if cards.pair_carrier[pair] != carrier[row]:
                continue
            own_zone = zone[row]
            if own_zone < 0:
                exceptions = exceptions_for(cards.zones, destination[row])
                own_zone = find_zone(cards.zones, exceptions, carrier[row], origins[location[row]], destination[row])
            first, end = find_entries(sheets, cards.pair_sheet[pair], own_zone, km[row])
            for card in sheets.entry_card[first:end]:
                band = unit_band(cards, carrier[row], card, sizes[row], terms)
                if band >= 0:
                    transit[row] = sheets.band_transit[band]
                    break
                if sheets.card_start[card] < sheets.card_start[card + 1]:
                    transit[row] = sheets.band_transit[sheets.card_start[card + 1] - 1]
    return transit
