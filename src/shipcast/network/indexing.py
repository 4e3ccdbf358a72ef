"""Converts table columns to the NumPy arrays that the network's compiled code uses."""

from collections.abc import Callable

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints
from shipcast.domain.priced_order import UNLIMITED
from shipcast.geography.postcodes import postcode_number, range_numbers


def positions(names: pl.Series, among: pl.Series) -> Ints:
    """Returns the index of each of `names` in `among`, or -1 where it is absent."""
    found = names.replace_strict(among, pl.int_range(len(among), eager=True), default=-1, return_dtype=pl.Int64)
    return found.fill_null(-1).to_numpy(writable=True)


def floats(values: pl.Series, blank: float = np.nan) -> Floats:
    return values.cast(pl.Float64).fill_null(blank).to_numpy(writable=True)


def limits(values: pl.Series) -> Ints:
    """Returns integer limits, in which a blank becomes UNLIMITED and nothing exceeds it."""
    return values.fill_null(UNLIMITED).clip(upper_bound=UNLIMITED).to_numpy(writable=True)


def postcode_numbers(codes: pl.Series, countries: pl.Series) -> Ints:
    """Returns the `postcode_number` of each place."""
    return _for_each(codes, countries, lambda *place: (postcode_number(*place),) * 2)[0]


def postcode_ranges(ranges: pl.Series, countries: pl.Series) -> tuple[Ints, Ints]:
    """Returns the `range_numbers` of each range such as `004-005`."""
    return _for_each(ranges, countries, range_numbers)


def _for_each(
    texts: pl.Series, countries: pl.Series, numbers: Callable[[str | None, str | None], tuple[int, int]]
) -> tuple[Ints, Ints]:
    rows = pl.DataFrame({"text": texts, "country": countries}).cast(pl.String)
    distinct = rows.unique().with_row_index("at")
    found = np.array([numbers(text, country) for _, text, country in distinct.rows()], np.int64).reshape(-1, 2)
    at = rows.join(distinct, rows.columns, "left", nulls_equal=True, maintain_order="left")["at"].to_numpy()
    return found[at, 0], found[at, 1]


def starts(sorted_groups: Ints, groups: int) -> Ints:
    """Returns (groups + 1,) offsets, such that group g occupies the rows from offset g up to offset g + 1."""
    return np.searchsorted(sorted_groups, np.arange(groups + 1))
