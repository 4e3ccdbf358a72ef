"""What real exports do to a table of shipments that is complete before `cut`."""

from datetime import datetime, time, timedelta

import polars as pl

from shipcast.ingest.clean import hide_from

DELIVERED = pl.col("delivered_at")


def _chosen(share, seed):
    return pl.col("order_id").hash(seed) % 10_000 < share * 10_000


def future_dates(rows, cut, days=(7, 7, 9, 30)):
    """A few deliveries are typed some days after the export."""
    typed = {
        order: datetime.combine(cut + timedelta(ahead), time(12))
        for order, ahead in zip(rows["order_id"].gather_every(rows.height // len(days)), days, strict=False)
    }
    return rows.with_columns(delivered_at=pl.col("order_id").replace_strict(typed, default=DELIVERED))


def exported_at(rows, moment):
    return rows.filter(pl.col("ordered_at") < moment).with_columns(pl.when(moment > DELIVERED).then(DELIVERED))


def tracking_behind(rows, carrier, until):
    return rows.with_columns(pl.when((pl.col("carrier") != carrier) | (DELIVERED.dt.date() < until)).then(DELIVERED))


def never_scanned(rows, share=0.02, seed=1):
    return rows.with_columns(pl.when(~_chosen(share, seed)).then(DELIVERED))


def closed_in_bulk(rows, day, share=0.05, seed=2):
    """Some earlier deliveries were not recorded until someone closed them all on one day."""
    closed = _chosen(share, seed) & (DELIVERED.dt.date() < day)
    return rows.with_columns(delivered_at=pl.when(closed).then(datetime.combine(day, time(17))).otherwise(DELIVERED))


def delayed(rows, carrier, since, until, days, share=1.0):
    """A real disruption: `share` of the carrier's orders from `since`, and before `until`, take `days` longer."""
    is_hit = (pl.col("carrier") == carrier) & pl.col("ordered_at").dt.date().is_between(since, until, closed="left")
    return rows.with_columns(DELIVERED + pl.duration(days=days * (is_hit & _chosen(share, 3)).cast(pl.Int64)))


def slowed(rows, carrier, since, cut, days=3):
    """A disruption that lasts until the export."""
    return hide_from(delayed(rows, carrier, since, cut, days), cut)
