"""The scorecard's carriers and worst lanes, in the rows that a backtest's JSON has under `lanes`."""

from datetime import timedelta

import polars as pl

from shipcast.backtest.arms import Row
from shipcast.scorecard.areas import AREAS, PLACE, with_areas
from shipcast.scorecard.card import Scorecard
from shipcast.scorecard.judging import Judged
from shipcast.tables.services import SERVICE

RECENT_DAYS = 14
ALL_LANES = "all lanes"
_DUE = {"on_quote": "quoted_arrival", "on_promise": "promised_date"}


def lane_rows(card: Scorecard, judged: Judged) -> list[Row]:
    """`on_time` is the scorecard's `measure`: by the quote from the real handover, or else by the promise."""
    parcels = judged.parcels.filter(pl.col("ordered").is_between(card.first_day, card.last_day))
    parcels = parcels.join(with_areas(parcels.select(PLACE).unique()), PLACE, nulls_equal=True)

    def row(service: str | None, lane: str, measure: str, *conditions: pl.Expr) -> Row:
        on_time, due = pl.col(measure), pl.col(_DUE[measure])
        days_late = (pl.col("delivered") - due).dt.total_days()
        figures = parcels.filter(on_time.is_not_null(), *conditions).select(
            parcels=pl.len(),
            on_time=on_time.mean(),
            recent_on_time=on_time.filter(due >= judged.cut - timedelta(days=RECENT_DAYS)).mean(),
            days_late=days_late.filter(~on_time).mean(),
        )
        return {"carrier": service or "any", "lane": lane, "measure": measure} | figures.row(0, named=True)

    rows = []
    for carrier in card.carriers:
        measure = "on_promise" if carrier["on_quote"] is None else "on_quote"
        rows.append(row(carrier[SERVICE], ALL_LANES, measure, pl.col(SERVICE) == carrier[SERVICE]))
    for lane in card.lanes:
        conditions = [pl.col(key) == lane[key] for key in (SERVICE, "location") if lane[key]]
        conditions += [pl.any_horizontal(pl.col(AREAS) == lane["area"])] if lane["area"] else []
        name = f"{lane['location'] or 'anywhere'} to {lane['area'] or 'anywhere'}"
        rows.append(row(lane[SERVICE], name, lane["measure"], *conditions))
    return rows
