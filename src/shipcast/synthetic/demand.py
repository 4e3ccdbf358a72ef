"""The synthetic retailer's orders."""

from datetime import date

import numpy as np
import polars as pl

from shipcast.arrays import Floats
from shipcast.synthetic.catalogue import popularity
from shipcast.synthetic.scales import Size

# Most orders hold one unit, as at the paper's partner, where 1.7M lines make over a million orders.
_LINE_COUNT_SHARES = (0.67, 0.2, 0.075, 0.032, 0.014, 0.006, 0.003)  # orders with 1, 2, ... lines
_QUANTITY_SHARES = (0.86, 0.1, 0.025, 0.015)  # lines with 1, 2, ... units
_LEAD_DAYS_SHARES = (0.0, 0.06, 0.24, 0.34, 0.22, 0.14)  # promises of 0, 1, ... days, not counting Sundays
_EXPRESS_SHARE = 0.2  # of the orders of a retailer that ships at once
_EXPRESS_DAYS, _STANDARD_DAYS = 2, 4  # its two promises, counted likewise
RESIDENTIAL_SHARE = 0.85
_PROMISE_CUTOFF_HOUR = 16  # from this hour on, the promise is counted from the next day
_WEEKDAY_WEIGHTS = (1.15, 1.1, 1.05, 1.0, 0.95, 0.85, 0.9)  # Monday first
_HOUR_WEIGHTS = (2, 1, 1, 1, 1, 2, 3, 5, 7, 9, 10, 10, 10, 10, 9, 9, 9, 9, 9, 10, 10, 9, 6, 4)

LINES_AN_ORDER = float(np.dot(_LINE_COUNT_SHARES, np.arange(1, len(_LINE_COUNT_SHARES) + 1)))


def orders(
    size: Size,
    skus: pl.Series,
    zips: pl.DataFrame,
    count: int,
    first_day: date,
    volume: Floats,
    rng: np.random.Generator,
) -> pl.DataFrame:
    """Draws `count` orders, and returns their lines in time order. `volume` has a weight for each day.

    No delivery is promised for a Sunday.
    """
    days = len(volume)
    day_weights = volume * np.array([_WEEKDAY_WEIGHTS[(first_day.weekday() + day) % 7] for day in range(days)])
    day = rng.choice(days, count, p=day_weights / day_weights.sum())
    hour = rng.choice(24, count, p=np.divide(_HOUR_WEIGHTS, sum(_HOUR_WEIGHTS)))
    seconds = np.sort((day * 24 + hour) * 3600 + rng.integers(3600, size=count))
    ordered_at = np.datetime64(first_day, "us") + seconds * np.timedelta64(1, "s")
    if size.release == "at_once":
        lead_days = np.where(rng.random(count) < _EXPRESS_SHARE, _EXPRESS_DAYS, _STANDARD_DAYS)
    else:
        lead_days = rng.choice(len(_LEAD_DAYS_SHARES), count, p=_LEAD_DAYS_SHARES)
    counted_from = (ordered_at + np.timedelta64(24 - _PROMISE_CUTOFF_HOUR, "h")).astype("datetime64[D]")
    promised = np.busday_offset(counted_from, lead_days, "backward", "1111110")
    customer = zips[rng.choice(zips.height, count, p=zips["share"].to_numpy())]

    order_of_line = np.repeat(np.arange(count), 1 + rng.choice(len(_LINE_COUNT_SHARES), count, p=_LINE_COUNT_SHARES))
    lines = pl.DataFrame(
        {
            "order_id": f"SYN-{first_day:%m%d}-" + pl.Series(order_of_line + 1).cast(pl.String).str.zfill(7),
            "sku": skus.gather(rng.choice(size.skus, len(order_of_line), p=popularity(size))),
            "quantity": 1 + rng.choice(len(_QUANTITY_SHARES), len(order_of_line), p=_QUANTITY_SHARES),
            "ordered_at": ordered_at[order_of_line],
            "promised_date": promised[order_of_line],
            **{f"destination_{name}": customer[name].gather(order_of_line) for name in ("zip", "lat", "lon")},
        }
    )
    residential = (rng.random(count) < RESIDENTIAL_SHARE)[order_of_line] if size.billing == "parcel" else None
    lines = lines.with_columns(residential=pl.lit(residential, pl.Boolean))
    if size.release == "at_once":
        methods = np.where(lead_days == _EXPRESS_DAYS, "express", "standard")
        lines = lines.with_columns(shipping_method=pl.Series(methods[order_of_line]))
    return lines.unique(["order_id", "sku"], keep="first", maintain_order=True)
