"""Describes options as the parcels that they would be, in the columns of `shipments`, so that they can be forecast.

Like a shipped parcel, a planned one is described by its lead SKU. So its forecast depends on its option and on that
SKU.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Bools, Columns, Floats, Ints, compiled
from shipcast.data.schema import DESTINATION_TIMEZONE, HANDOVER_DAY, MAX_OPEN_CAPACITY, OWN_FEATURE, QUOTED_ARRIVAL
from shipcast.domain.priced_order import ANY_SKU, MAX_CELLS, UNLIMITED, Allocation, PricedOrder
from shipcast.network.quote import Quote
from shipcast.network.rates import Offers

MAX_SKUS_TO_SPLIT = 10

_INDICES = ("location", "carrier", "product", "zone")
_NUMBERS = ("quantity", "ship_cost", "transit_days", "on_hand")
_WIDTH = len(_INDICES) + len(_NUMBERS)


class ParcelKinds(NamedTuple):
    """Pairs of option and lead SKU. All the parcels of one kind have the same forecast."""

    option: Ints  # into the quote's options
    lead_sku: Ints  # into the order's SKUs

    def take(self, rows: Ints | Bools) -> "ParcelKinds":
        return ParcelKinds(self.option[rows], self.lead_sku[rows])

    @classmethod
    def of(cls, quote: Quote, allocation: Allocation) -> "ParcelKinds":
        """The kinds of a plan's parcels. The boxes on one option share theirs."""
        options, units = allocation.by_option()
        return cls(allocation.options, _lead_sku(quote, units > 0)[np.searchsorted(options, allocation.options)])


def _lead_sku(quote: Quote, holds: Bools) -> Ints:
    """The lead SKU of each row of `holds` (rows, I)."""
    lead: Ints = np.where(holds, quote.network.lead_rank[quote.products], UNLIMITED).argmin(axis=1)
    return lead


def is_too_wide_to_split(quote: Quote) -> bool:
    """Whether listing each option once for every SKU that could lead it would make the order too large to solve."""
    skus = len(quote.products)
    return skus > MAX_SKUS_TO_SPLIT or skus * np.isfinite(quote.priced.ship_cost).sum() > MAX_CELLS


def unsplit(quote: Quote) -> tuple[PricedOrder, ParcelKinds]:
    """Lists each option once, as the parcel that holds all the SKUs that it can."""
    priced = quote.priced
    return priced, ParcelKinds(np.arange(len(priced)), _lead_sku(quote, np.isfinite(priced.ship_cost)))


def split_by_lead_sku(quote: Quote) -> tuple[PricedOrder, ParcelKinds]:
    """Lists each option once for every SKU that could lead its parcel, and lets each copy carry that SKU and lighter
    ones.

    Each listed option then has one forecast, whatever else its parcel holds. In an order that is too wide for
    that, an option is listed once and forecast as if it held all that it can.
    """
    priced = quote.priced
    if len(priced.skus) == 1 or is_too_wide_to_split(quote):
        return unsplit(quote)
    eligible = np.isfinite(priced.ship_cost)
    option, lead = np.nonzero(eligible)
    rank = quote.network.lead_rank[quote.products]
    ship_cost = np.where(rank >= rank[lead, None], priced.ship_cost[option], np.inf)
    # Where an option carries a single SKU, there is nothing to require.
    required = np.where(eligible.sum(axis=1)[option] > 1, lead, ANY_SKU)
    return replace(priced.take(option), ship_cost=ship_cost, lead_sku=required), ParcelKinds(option, lead)


def describe_parcels(requests: Sequence[tuple[Quote, ParcelKinds]], own_features: Mapping[str, str]) -> Columns:
    """A row for each requested kind of parcel of each quote. All the quotes are from one network."""
    rows = np.concatenate(
        [_rows(quote.offers, *kinds, quote.products, quote.priced.quantity, quote.on_hand) for quote, kinds in requests]
    )
    columns = {name: rows[:, len(_INDICES) + at] for at, name in enumerate(_NUMBERS)}
    for at, kind in enumerate(_INDICES):
        index = rows[:, at].astype(np.int64)
        columns |= {name: values[index] for name, values in requests[0][0].network.attributes[kind].items()}
    by_option = [_from_quote(quote, kinds) for quote, kinds in requests]
    columns |= {name: np.concatenate([each[name] for each in by_option]) for name in by_option[0]}
    orders = [quote.order for quote, _ in requests]
    counts = [len(kinds.option) for _, kinds in requests]
    for name, dtype in (
        ("ordered_at", "datetime64[us]"),
        ("promised_date", "datetime64[D]"),
        ("destination_lat", "float64"),
        ("destination_lon", "float64"),
    ):
        columns[name] = np.array([getattr(order, name) for order in orders], dtype).repeat(counts)
    columns[DESTINATION_TIMEZONE] = np.array([order.timezone for order in orders], object).repeat(counts)
    for name, kind in own_features.items():
        values = [order.features.get(name) for order in orders]
        columns[OWN_FEATURE + name] = np.array(values, object if kind == "text" else float).repeat(counts)
    return columns


def _from_quote(quote: Quote, kinds: ParcelKinds) -> Columns:
    priced, options = quote.priced, kinds.option
    assert priced.distance_km is not None
    return {
        "distance_km": priced.distance_km[options],
        "open_capacity": quote.open_capacity[options],
        MAX_OPEN_CAPACITY: priced.supply.capacity[priced.capacity_row[options]].astype(float),
        HANDOVER_DAY: quote.handover[options],
        QUOTED_ARRIVAL: quote.arrival[kinds],
    }


@compiled
def _rows(offers: Offers, options: Ints, lead_sku: Ints, products: Ints, quantity: Ints, on_hand: Ints) -> Floats:
    """The columns _INDICES and then _NUMBERS."""
    rows = np.empty((len(options), _WIDTH))
    for row, option in enumerate(options):
        location, lead = offers.location[option], lead_sku[row]
        rows[row, 0] = location
        rows[row, 1] = offers.carrier[option]
        rows[row, 2] = products[lead]
        rows[row, 3] = offers.zone[option]
        rows[row, 4] = min(quantity[lead], on_hand[location, lead])
        rows[row, 5] = offers.price[option, lead]
        rows[row, 6] = offers.transit[option, lead]
        rows[row, 7] = on_hand[location, lead] if on_hand[location, lead] < UNLIMITED // 2 else np.nan
    return rows
