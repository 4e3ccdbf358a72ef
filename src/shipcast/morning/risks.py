"""The morning page's tables and plot of the parcels at risk."""

from datetime import timedelta

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from shipcast.forecast.progress import State
from shipcast.reporting.plots import COLOURS, GREY, new_figure
from shipcast.reporting.tables import TextColumn, TextTable
from shipcast.risk.result import AT_RISK, AtRisk

PARCELS_SHOWN = 10
_DAYS_SHOWN = 10
_STATES = {
    State.NOT_SHIPPED: ("not shipped", COLOURS[1]),
    State.IN_TRANSIT: ("in transit", COLOURS[0]),
    State.UNKNOWN: ("unknown", GREY),
}
_PARCEL = (
    TextColumn("order_id", "order"),
    TextColumn("location", "location"),
    TextColumn("carrier", "carrier"),
    TextColumn("service_level", "service"),
    TextColumn("promised_date", "promised"),
    TextColumn("p_late", "risk", ".0%"),
)


def rescue_table(risks: AtRisk, currency: str | None) -> TextTable:
    """The riskiest parcels that another plan would save."""
    columns = (
        *_PARCEL,
        TextColumn("rescue_plan", "ship instead from"),
        TextColumn("risk_then", "risk then", ".0%"),
        TextColumn("rescue_extra_cost", f"extra cost, {currency}" if currency else "extra cost", "+z,.2f"),
    )
    first = sorted(risks.plans)[:PARCELS_SHOWN]
    routes = ["; ".join(dict.fromkeys(parcel.route for parcel in risks.plans[at].parcels)) for at in first]
    saved = risks.parcels[first].with_columns(
        rescue_plan=pl.Series(routes, dtype=pl.String), risk_then=1 - pl.col("rescue_p_on_time")
    )
    return _table(columns, saved)


def warning_table(risks: AtRisk) -> TextTable:
    """The riskiest of the others whose promise has not passed, and whose customers can still be told ahead."""
    columns = (
        TextColumn("tracking_number", "tracking number"),
        *_PARCEL,
        TextColumn("state", "state"),
        TextColumn("expected_date", "expected"),
        TextColumn("latest_date", "at the latest (90%)"),
    )
    is_ahead = (pl.col("promised_date") >= risks.as_of) & (pl.col("p_late") >= AT_RISK)
    others = risks.parcels.filter(is_ahead, pl.col("rescue_plan").is_null()).head(PARCELS_SHOWN)
    return _table(columns, others.with_columns(pl.col("state").cast(pl.String).str.replace("_", " ")))


def _table(columns: tuple[TextColumn, ...], parcels: pl.DataFrame) -> TextTable:
    return TextTable.of(columns, parcels.with_columns(pl.col(pl.Date).dt.to_string("%a %-d %b")).to_dicts())


def risk_figure(risks: AtRisk, synthetic: bool) -> Figure | None:
    """The expected number of late parcels for each promised day from today on, or None if there are none."""
    days = [risks.as_of + timedelta(ahead) for ahead in range(_DAYS_SHOWN)]
    parcels = risks.parcels.filter(pl.col("promised_date").is_between(days[0], days[-1]))
    if parcels.is_empty():
        return None
    figure, (axes,) = new_figure("Open parcels that are expected to be late, by promised day", synthetic, 1, 9.5, 2.8)
    parcels = parcels.with_columns(ahead=(pl.col("promised_date") - risks.as_of).dt.total_days())
    total = np.zeros(_DAYS_SHOWN)
    for state, (label, colour) in _STATES.items():
        if (own := parcels.filter(state=state)).height:
            late = np.bincount(own["ahead"], own["p_late"], _DAYS_SHOWN)
            axes.bar(range(_DAYS_SHOWN), late, 0.7, bottom=total, color=colour, label=label)
            total += late
    for ahead, count in enumerate(np.bincount(parcels["ahead"], minlength=_DAYS_SHOWN)):
        if count:
            label = f"{total[ahead]:,.0f} of {count:,}"
            axes.annotate(label, (ahead, total[ahead]), (0, 2), textcoords="offset points", ha="center", fontsize=8)
    axes.set_xticks(range(_DAYS_SHOWN), [f"{day:%a}\n{day.day} {day:%b}" for day in days])
    axes.set_ylim(0, max(1.15 * total.max(), 1))
    axes.grid(False, axis="x")
    axes.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
