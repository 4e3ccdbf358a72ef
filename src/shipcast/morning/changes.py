"""What the newest day of a history has changed. The day before is read from the same history, so nothing is stored."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import polars as pl

from shipcast.network.gaps import some_of
from shipcast.scorecard.judging import Judged
from shipcast.scorecard.shares import DUE_DAYS, Measure, Party
from shipcast.scorecard.trend import trend
from shipcast.scorecard.trouble import USUAL_DAYS, Trouble, find_trouble

_PARTIES: tuple[Party, ...] = ("carrier", "location")
_MEASURES: dict[Measure, str] = {
    "handed_over_on_time": "Handed over on the planned day",
    "on_quote": "Delivered within the carrier's quote",
    "on_promise": "Delivered by the promise",
}


def changes_in_trouble(judged: Judged, troubles: Sequence[Trouble]) -> Iterator[str]:
    """A sentence for those who are newly in trouble, and one for those who no longer are."""
    day_before = judged.last_day - timedelta(days=1)
    for party in _PARTIES:
        days = trend(judged, party).filter(pl.col("day") <= day_before)
        before = [each.name or "unnamed" for each in find_trouble(days, party, day_before)]
        now = [each.name or "unnamed" for each in troubles if each.party == party]
        if begun := [name for name in now if name not in before]:
            yield f"Newly in trouble: the {party}(s) {some_of(begun)}."
        if ended := [name for name in before if name not in now]:
            yield f"No longer clearly in trouble: the {party}(s) {some_of(ended)}."


def changes_in_forecasts(before: Sequence[str], now: Sequence[str]) -> Iterator[str]:
    """`before` and `now` are the carriers and locations that each of two models takes to be disrupted."""
    if begun := [name for name in now if name not in before]:
        yield f"Routing now expects delays from {some_of(begun)}."
    if ended := [name for name in before if name not in now]:
        yield f"Routing no longer expects delays from {some_of(ended)}."


def newest_days(judged: Judged) -> Iterator[dict[str, Any]]:
    """For each measure, the share on time on the last day on which parcels fell due, and in the weeks before."""
    for measure, title in _MEASURES.items():
        due = judged.parcels.select(on_time=measure, day=DUE_DAYS[measure]).drop_nulls()
        if due.height:
            age, on_time = (pl.col("day").max() - pl.col("day")).dt.total_days(), pl.col("on_time")
            figures = due.select(
                day=pl.col("day").max().dt.to_string("%a %-d %b"),
                parcels=(age == 0).sum(),
                share=on_time.filter(age == 0).mean(),
                usual=on_time.filter(age.is_between(1, USUAL_DAYS)).mean(),
            )
            yield {"measure": title, **figures.row(0, named=True)}
