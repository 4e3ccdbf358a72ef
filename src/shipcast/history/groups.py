"""The groups of parcels within which a history's faults are looked for."""

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Floats, Ints

MIN_DELIVERIES = 100
"""A carrier with fewer deliveries is too thin to judge alone, and is grouped with the other thin ones."""


def by_carrier(parcels: pl.DataFrame) -> dict[str | None, Ints]:
    """Returns the row indices of each carrier. The thin carriers share the key None."""
    name = pl.when(pl.col("delivered_at").count().over("carrier") >= MIN_DELIVERIES).then("carrier")
    groups = parcels.select(name).with_row_index("at").group_by("carrier").agg("at").sort("carrier")
    return {carrier: rows.to_numpy().astype(np.int64) for carrier, rows in zip(*groups, strict=True)}


def day_numbers(times: pl.Series) -> Floats:
    """Returns days since 1 January 1970. A blank, such as a delivery that has not happened, is infinitely late."""
    return times.cast(pl.Date).cast(pl.Int64).cast(pl.Float64).fill_null(np.inf).to_numpy()


def systematic_sample(probability: Floats) -> Bools:
    """Chooses rows with the given probabilities, evenly spread and the same on every run."""
    chosen: Bools = np.diff(np.floor(np.cumsum(probability) + 0.5), prepend=0) > 0
    return chosen
