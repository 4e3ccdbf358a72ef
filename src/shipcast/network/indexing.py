"""Names become positions in arrays, and blanks become limits."""

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints
from shipcast.domain.priced_order import UNLIMITED


def positions(names: pl.Series, among: pl.Series) -> Ints:
    """Where each of `names` stands in `among`; -1 if nowhere."""
    found = names.replace_strict(among, pl.int_range(len(among), eager=True), default=-1, return_dtype=pl.Int64)
    return found.fill_null(-1).to_numpy(writable=True)


def floats(values: pl.Series, blank: float = np.nan) -> Floats:
    return values.cast(pl.Float64).fill_null(blank).to_numpy(writable=True)


def limits(values: pl.Series) -> Ints:
    return values.fill_null(UNLIMITED).clip(upper_bound=UNLIMITED).to_numpy(writable=True)


def zip3(zips: pl.Series) -> Ints:
    """The first three digits of each ZIP code; -1 for anything else."""
    return zips.str.extract(r"^([0-9]{3})[0-9]{2}$").cast(pl.Int64).fill_null(-1).to_numpy(writable=True)


def starts(sorted_groups: Ints, groups: int) -> Ints:
    """(groups + 1,) where each group's run of rows begins."""
    return np.searchsorted(sorted_groups, np.arange(groups + 1))
