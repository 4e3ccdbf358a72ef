"""The share on time by day or by week, for carriers and for locations."""

from typing import Literal

import polars as pl

from shipcast.scorecard.judging import Judged
from shipcast.scorecard.shares import NAME_COLUMNS, Party, by_best_measure, interval


def trend(judged: Judged, party: Party, every: Literal["day", "week"] = "day", together: bool = False) -> pl.DataFrame:
    """A row for each carrier or location, and each day or week in which some of its parcels fell due.

    The columns are `name`, `measure`, `day`, `parcels`, `on_time` (a count), `share`, `low` and `high`. Weeks are
    counted back from the history's end, so that the last is whole, and `day` is a week's first. A carrier's name is
    its service's. With `together`, all that have the same measure are added up, and `name` is null.
    """
    day = pl.col("due")
    if every == "week":
        weeks_back = (pl.lit(judged.last_day) - day).dt.total_days() // 7 + 1
        day = pl.lit(judged.cut) - pl.duration(weeks=weeks_back)
    name = pl.lit(None, pl.String) if together else pl.col(NAME_COLUMNS[party])
    low, high = interval(pl.col("on_time"), pl.col("parcels"))
    return (
        by_best_measure(judged.parcels, party)
        .select("measure", "on_time", name=name, day=day)
        .group_by("name", "measure", "day")
        .agg(parcels=pl.len().cast(pl.Int64), on_time=pl.col("on_time").sum().cast(pl.Int64))
        .with_columns(share=pl.col("on_time") / pl.col("parcels"), low=low, high=high)
        .cast({"measure": pl.String})
        .sort("name", "measure", "day")
        .collect()
    )
