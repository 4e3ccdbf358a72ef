"""Draws the synthetic history's deliveries from the truth, and loses some of their scans."""

from datetime import timedelta

import numpy as np
import polars as pl
from scipy.optimize import brentq

from shipcast.arrays import Floats
from shipcast.history.parcels import PARCEL, to_columns, to_parcels
from shipcast.synthetic.truth import Truth

LATE_SHARE = 0.11
"""The paper's partner has a little over 10% of its orders off their promised day."""

HIDDEN_CAUSES = {("location", "day"): 0.4, ("carrier", "day"): 0.2, ("order_id",): 0.6}
"""The standard deviation of each cause that no column shows, by what shares it: a short-staffed shift, a missed
trailer, an address that is hard to find.
"""
HIDDEN_SPREAD = float(np.hypot.reduce(list(HIDDEN_CAUSES.values())))

_UNSCANNED_SHARES = (0.002, 0.02)
_CALIBRATION_PARCELS = 10_000


def with_usual_punctuality(truth: Truth, shipped: pl.DataFrame) -> Truth:
    """Moves all carriers' effects alike, so that LATE_SHARE of `shipped` are expected to be late."""
    parcels = to_parcels(shipped)
    sample = to_columns(parcels.gather_every(max(1, parcels.height // _CALIBRATION_PARCELS)))

    def moved(shift: float) -> Truth:
        carriers = {
            name: each.model_copy(update={"effect": each.effect + shift}) for name, each in truth.carriers.items()
        }
        return truth.model_copy(update={"carriers": carriers})

    def excess(shift: float) -> float:
        return float(moved(shift).forecast(sample).deviations.late().mean()) - LATE_SHARE

    return moved(round(brentq(excess, -8, 8, xtol=1e-3), 2))


def deliver(shipped: pl.DataFrame, truth: Truth, loses_scans: bool, rng: np.random.Generator) -> pl.DataFrame:
    """Gives each parcel a delivery in the afternoon or the evening. Each carrier may lose a share of its scans."""
    everything = to_parcels(shipped).with_columns(day=pl.col("ordered_at").dt.date())
    unscanned = {name: loses_scans * rng.uniform(*_UNSCANNED_SHARES) for name in truth.carriers}
    everything = everything.with_columns(hidden=truth.hidden_spread / HIDDEN_SPREAD * _hidden_causes(everything, rng))
    arrivals = []
    for parcels in everything.iter_slices(200_000):
        forecast = truth.given(to_columns(parcels), parcels["hidden"].to_numpy())
        drawn = (forecast.cumulative()[:, :-1] <= rng.random(parcels.height)[:, None]).sum(axis=1)
        seconds = forecast.days[drawn] * 86_400 + rng.integers(12 * 3600, 21 * 3600, parcels.height)
        arrival = pl.col("promised_date").cast(pl.Datetime("us")) + pl.duration(seconds=pl.lit(pl.Series(seconds)))
        is_scanned = pl.col("carrier").replace_strict(unscanned) <= pl.Series(rng.random(parcels.height))
        delivered_at = pl.when(is_scanned).then(pl.max_horizontal(arrival, pl.col("ordered_at") + timedelta(hours=2)))
        arrivals.append(parcels.select(*PARCEL, delivered_at=delivered_at))
    return shipped.drop("delivered_at").join(pl.concat(arrivals), PARCEL, maintain_order="left")


def _hidden_causes(parcels: pl.DataFrame, rng: np.random.Generator) -> Floats:
    total = np.zeros(parcels.height)
    for shared_by, spread in HIDDEN_CAUSES.items():
        group = parcels.select(pl.struct(shared_by).rank("dense") - 1).to_series().to_numpy()
        total += rng.normal(0, spread, group.max() + 1)[group]
    return total
