"""Logs each weekly run's headline figures, and charts them week by week."""

from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.ticker import PercentFormatter

from shipcast.history.repair import OBSERVED_UNTIL
from shipcast.history.workspace import Workspace
from shipcast.registry.connection import connect
from shipcast.registry.runs import Run
from shipcast.reporting.plots import COLOURS, new_figure

CHART = "weeks.png"
WEEKS_SHOWN = 53

_TITLES = {
    "crps": "CRPS on the holdout, in days",
    "late_share": "Promises missed in the week",
    "saving": "Backtest saving against on-time-greedy",
}

Week = Mapping[str, float | None]
"""A week's figures, by the names of _TITLES, and `promoted`."""


def late_share(workspace: Workspace) -> float | None:
    """Returns the share of parcels that missed a promise which fell due in the history's last seven days."""
    promised = pl.col("promised_date")
    due = workspace.parcels().filter(promised >= workspace.cut - timedelta(days=7), promised < pl.col(OBSERVED_UNTIL))
    share: float | None = due.select((pl.col("delivered_at").dt.date() > promised).fill_null(True).mean()).item()
    return share


def log_week(run: Run, cut: date, figures: Week, synthetic: bool, folder: Path) -> None:
    """Logs `figures` as `week.*`, and a chart of them with those of earlier runs. A week's newest run stands for it."""
    run.log(metrics={"week": figures})
    with connect() as client:
        found = client.search_runs(
            [run.experiment_id], f"metrics.`week.promoted` >= 0 and tags.synthetic = '{str(synthetic).lower()}'"
        )
    weeks = {
        day: {name: each.data.metrics.get(f"week.{name}") for name in (*_TITLES, "promoted")}
        for each in reversed(found)
        if cut - timedelta(weeks=WEEKS_SHOWN) < (day := date.fromisoformat(each.data.params["cut"])) <= cut
    }
    _draw(weeks | {cut: figures}, synthetic, folder / CHART)
    run.log(files=folder / CHART)


def _draw(weeks: Mapping[date, Week], synthetic: bool, file: Path) -> None:
    title = "Week by week. A hollow point is a model that was not promoted"
    figure, panels = new_figure(title, synthetic, len(_TITLES), width=8, height=2.1, stacked=True)
    cuts = sorted(weeks)
    days = np.array(cuts, "datetime64[D]") - 1
    for axes, colour, (name, heading) in zip(panels, COLOURS, _TITLES.items(), strict=False):
        values = pl.Series([weeks[cut][name] for cut in cuts], dtype=pl.Float64).to_numpy()
        fills = [colour if weeks[cut]["promoted"] else "white" for cut in cuts]
        axes.plot(days, values, color=colour, linewidth=1.4)
        axes.scatter(days, values, c=fills, edgecolors=colour, s=28, zorder=3)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_title(heading, loc="left", fontsize=10)
        if name != "crps":
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ticks = days[:: -len(days) // 6]
    panels[-1].set(xticks=ticks, xticklabels=ticks.astype(str), xlim=(days[0] - 4, days[-1] + 4))
    figure.savefig(file)
