"""Converts table columns to the NumPy arrays that the network's compiled code uses."""

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints
from shipcast.domain.priced_order import UNLIMITED


def positions(names: pl.Series, among: pl.Series) -> Ints:
    """Returns the index of each of `names` in `among`, or -1 where it is absent."""
    found = names.replace_strict(among, pl.int_range(len(among), eager=True), default=-1, return_dtype=pl.Int64)
    return found.fill_null(-1).to_numpy(writable=True)


def floats(values: pl.Series, blank: float = np.nan) -> Floats:
    return values.cast(pl.Float64).fill_null(blank).to_numpy(writable=True)


def limits(values: pl.Series) -> Ints:
    """Returns integer limits, in which a blank becomes UNLIMITED and nothing exceeds it."""
    return values.fill_null(UNLIMITED).clip(upper_bound=UNLIMITED).to_numpy(writable=True)


def zip_codes(zips: pl.Series) -> Ints:
    """Returns each five-digit ZIP code as an integer, and -1 for any other value."""
    return zips.str.extract(r"^([0-9]{5})$").cast(pl.Int64).fill_null(-1).to_numpy(writable=True)


def zip_range(ranges: pl.Series) -> tuple[Ints, Ints]:
    """Returns the first and last five-digit code of each range such as `004-005`, and -1 for a blank."""
    first, last = (ranges.str.split("-").list.get(at).str.pad_end(5, fill) for at, fill in ((0, "0"), (1, "9")))
    return zip_codes(first), zip_codes(last)


def starts(sorted_groups: Ints, groups: int) -> Ints:
    """Returns (groups + 1,) offsets, such that group g occupies the rows from offset g up to offset g + 1."""
    return np.searchsorted(sorted_groups, np.arange(groups + 1))
