"""The synthetic retailer's orders."""

from datetime import date

import numpy as np
import polars as pl

from shipcast.synthetic.catalogue import popularity
from shipcast.synthetic.scales import Size

# Most orders hold one unit, as at the paper's partner, where 1.7M lines make over a million orders.
_LINES = (0.67, 0.2, 0.075, 0.032, 0.014, 0.006, 0.003)
_UNITS = (0.86, 0.1, 0.025, 0.015)
_PROMISED_DAYS = (0.0, 0.06, 0.24, 0.34, 0.22, 0.14)
_PROMISE_CUTOFF_HOUR = 16
_WEEKDAYS = (1.15, 1.1, 1.05, 1.0, 0.95, 0.85, 0.9)
_HOURS = (2, 1, 1, 1, 1, 2, 3, 5, 7, 9, 10, 10, 10, 10, 9, 9, 9, 9, 9, 10, 10, 9, 6, 4)

LINES_AN_ORDER = float(np.dot(_LINES, np.arange(1, len(_LINES) + 1)))


def orders(
    size: Size, skus: pl.Series, zips: pl.DataFrame, count: int, first_day: date, days: int, rng: np.random.Generator
) -> pl.DataFrame:
    """The lines of `count` orders, in time order. No delivery is promised for a Sunday."""
    by_day = np.array([_WEEKDAYS[(first_day.weekday() + day) % 7] for day in range(days)])
    day = rng.choice(days, count, p=by_day / by_day.sum())
    hour = rng.choice(24, count, p=np.divide(_HOURS, sum(_HOURS)))
    seconds = np.sort((day * 24 + hour) * 3600 + rng.integers(3600, size=count))
    ordered_at = np.datetime64(first_day, "us") + seconds * np.timedelta64(1, "s")
    lead = rng.choice(len(_PROMISED_DAYS), count, p=_PROMISED_DAYS)
    counted_from = (ordered_at + np.timedelta64(24 - _PROMISE_CUTOFF_HOUR, "h")).astype("datetime64[D]")
    promised = np.busday_offset(counted_from, lead, "backward", "1111110")
    customer = zips[rng.choice(zips.height, count, p=zips["share"].to_numpy())]

    order = np.repeat(np.arange(count), 1 + rng.choice(len(_LINES), count, p=_LINES))
    lines = pl.DataFrame(
        {
            "order_id": f"SYN-{first_day:%m%d}-" + pl.Series(order + 1).cast(pl.String).str.zfill(7),
            "sku": skus.gather(rng.choice(size.skus, len(order), p=popularity(size))),
            "quantity": 1 + rng.choice(len(_UNITS), len(order), p=_UNITS),
            "ordered_at": ordered_at[order],
            "promised_date": promised[order],
            **{f"destination_{name}": customer[name].gather(order) for name in ("zip", "lat", "lon")},
        }
    )
    return lines.unique(["order_id", "sku"], keep="first", maintain_order=True)
