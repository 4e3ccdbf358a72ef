"""Finds the carriers and locations whose last few days are clearly worse than their own usual record.

The parcels of one day share their luck, so a day's misses vary more than independent ones would. The test is therefore
beta-binomial, with a spread between days that is estimated from all carriers, or from all locations.
"""

from dataclasses import asdict, dataclass
from datetime import date, timedelta
from typing import Any

import polars as pl

from shipcast.scorecard.judging import Judged
from shipcast.scorecard.shares import Measure, Party, interval
from shipcast.scorecard.trend import trend

WINDOWS = (1, 2, 4, 7)
"""The last due days that are tested. A large party's jam shows in a day, and a small one's only in a week."""
USUAL_DAYS = 28
"""The days before a window that make the usual record."""
FALSE_ALARMS = 0.1
"""The false alarms a day that are allowed among all carriers, and again among all locations."""
MIN_DROP = 0.05
"""A smaller fall in the share on time is not trouble, however certain it is."""

_MAX_CHANCE = 0.005
"""Few parties alone do not make weak evidence enough."""
_QUIET_DAYS = 7
"""A party with nothing due for so long is no longer in trouble now."""
_NEWEST_PARCELS = 10
"""The last days that hold so many parcels show whether a party has recovered."""
_PRIOR_PARCELS = 5
"""A usual record starts from so many parcels with the share of all parties, so that a new one can be judged too."""
_LEAST_VARIANCE = 0.1
"""Of a day's log odds. A short history may show none."""


@dataclass(frozen=True)
class Trouble:
    """A carrier's service or a location, with its record from `since` on, and its usual one.

    By the measure `on_promise`, the cause may lie with the other party. `chance` is the test's p-value.
    """

    party: Party
    name: str | None
    measure: Measure
    since: date
    recent_parcels: int
    recent_share: float
    recent_low: float
    recent_high: float
    usual_parcels: int
    usual_share: float  # that of all others, if it has no usual parcels
    extra_misses: float
    chance: float

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"since": str(self.since)}


def in_trouble(judged: Judged) -> list[Trouble]:
    """Who is in trouble at the history's end, with the most extra misses first. Open overdue parcels count as late."""
    parties: tuple[Party, ...] = ("carrier", "location")
    found = [each for party in parties for each in find_trouble(trend(judged, party), party, judged.last_day)]
    return sorted(found, key=lambda each: -each.extra_misses)


def find_trouble(days: pl.DataFrame, party: Party, last_day: date) -> list[Trouble]:
    """As `in_trouble`, for one daily `trend`."""
    days = days.filter(pl.col("day") > last_day - timedelta(USUAL_DAYS + max(WINDOWS))).sort("name", "day")
    days = days.with_columns(late=pl.col("parcels") - pl.col("on_time"))
    if days.is_empty():
        return []
    parts = [_tested(rows, last_day) for _, rows in days.group_by("measure")]
    limit = min(FALSE_ALARMS / (len(WINDOWS) * days["name"].n_unique()), _MAX_CHANCE)
    low, high = interval(pl.col("recent_parcels") - pl.col("late"), pl.col("recent_parcels"))
    rows = (
        pl.concat(parts)
        .filter(pl.col("chance") < limit)
        .sort("chance", "name", "since")
        .unique("name", keep="first", maintain_order=True)
        .with_columns(party=pl.lit(party), recent_low=low, recent_high=high)
    )
    return [Trouble(**row) for row in rows.select(*Trouble.__dataclass_fields__).to_dicts()]


def _tested(days: pl.DataFrame, last_day: date) -> pl.DataFrame:
    """A row for each party and window that is worse than usual by MIN_DROP, with the `chance` of one as bad."""
    from scipy.stats import betabinom  # SciPy takes a second to load

    windows = pl.concat(_window(days, size) for size in WINDOWS)
    usual, parcels = pl.col("usual_miss"), pl.col("recent_parcels")
    windows = windows.with_columns(recent_share=1 - pl.col("late") / parcels, usual_share=1 - usual).filter(
        pl.col("usual_share") - pl.col("recent_share") >= MIN_DROP,
        pl.col("newest_miss") >= (usual + pl.col("late") / parcels) / 2,  # It has not recovered.
        pl.col("newest_day") > last_day - timedelta(_QUIET_DAYS),
    )
    # Two parcels are correlated if they share a day, and because the usual share is itself only an estimate.
    within_day = _daily_variance(days) * usual * (1 - usual)
    of_estimate = 1 / (pl.col("usual_parcels") + _PRIOR_PARCELS + 1) + within_day * pl.col("usual_same_day")
    correlation = (within_day * pl.col("same_day") + of_estimate).clip(upper_bound=0.99)
    strength = 1 / correlation - 1
    late, trials, alpha, beta = windows.select(
        "late", parcels, alpha=usual * strength, beta=(1 - usual) * strength
    ).iter_columns()
    # This counts the parcels on time, as the upper tail of the late ones would round to 0.
    chance = betabinom.cdf((trials - late).to_numpy(), trials.to_numpy(), beta.to_numpy(), alpha.to_numpy())
    own_share = pl.when(pl.col("usual_parcels") > 0).then(1 - pl.col("usual_late") / pl.col("usual_parcels"))
    return windows.with_columns(
        chance=pl.Series(chance, dtype=pl.Float64), usual_share=pl.coalesce(own_share, "usual_share")
    ).with_columns(extra_misses=parcels * (pl.col("usual_share") - pl.col("recent_share")))


def _window(days: pl.DataFrame, size: int) -> pl.DataFrame:
    """Each party's counts on its last `size` due days, and before. `same_day` is the share of pairs that share one."""
    age = (pl.col("day").max().over("name") - pl.col("day")).dt.total_days()
    days = days.with_columns(is_recent=age < size).filter(age < size + USUAL_DAYS)
    recent, usual = (pl.col("parcels").filter(rows) for rows in (pl.col("is_recent"), ~pl.col("is_recent")))
    late = pl.col("late")
    is_newest = pl.col("is_recent") & (pl.col("parcels").cum_sum(reverse=True) - pl.col("parcels") < _NEWEST_PARCELS)
    counts = days.group_by("name", "measure").agg(
        since=pl.col("day").filter("is_recent").min(),
        recent_parcels=recent.sum(),
        late=late.filter("is_recent").sum(),
        same_day=(recent * (recent - 1)).sum() / (recent.sum() * (recent.sum() - 1)).clip(1),
        usual_parcels=usual.sum(),
        usual_late=late.filter(~pl.col("is_recent")).sum(),
        usual_same_day=(usual**2).sum() / (usual.sum() ** 2).clip(1),
        newest_day=pl.col("day").max(),
        newest_miss=late.filter(is_newest).sum() / pl.col("parcels").filter(is_newest).sum(),
    )
    of_all = (pl.col("usual_late").sum() + 0.5) / (pl.col("usual_parcels").sum() + 1)
    return counts.with_columns(
        usual_miss=(pl.col("usual_late") + _PRIOR_PARCELS * of_all) / (pl.col("usual_parcels") + _PRIOR_PARCELS)
    ).filter(pl.col("usual_parcels").sum() > 0)


def _daily_variance(days: pl.DataFrame) -> float:
    """The variance of a day's log odds, from the steps between a party's days, which a lasting jam hardly adds to."""
    late, parcels = pl.col("late"), pl.col("parcels")
    late_before, parcels_before = late.shift().over("name"), parcels.shift().over("name")
    miss = (late + late_before) / (parcels + parcels_before)
    sampling = 1 / parcels + 1 / parcels_before
    pairs = days.select(
        squared=(late / parcels - late_before / parcels_before) ** 2 / (miss * (1 - miss) * sampling),
        weight=2 * miss * (1 - miss) / sampling,
    ).filter(pl.col("weight") > 0)
    variance = pairs.select((pl.col("squared") - 1).sum() / pl.col("weight").sum()).item() if pairs.height else 0.0
    return max(float(variance), _LEAST_VARIANCE)
