"""Plots of the share on time, day by day."""

from collections.abc import Sequence
from datetime import date, timedelta

import polars as pl
from matplotlib.axes import Axes
from matplotlib.dates import MO, DateFormatter, WeekdayLocator
from matplotlib.figure import Figure

from shipcast.reporting.plots import COLOURS, new_figure
from shipcast.scorecard.judging import Judged
from shipcast.scorecard.shares import Party
from shipcast.scorecard.text import MEASURE_NAMES
from shipcast.scorecard.trend import trend
from shipcast.scorecard.trouble import Trouble

DAYS_SHOWN = 28
_COLUMNS, _PANELS = 4, 12
_TITLES: dict[Party, str] = {"carrier": "Carriers", "location": "Locations"}


def trend_figure(judged: Judged, party: Party, troubles: Sequence[Trouble] = ()) -> Figure | None:
    """A panel for all carriers or locations together, for those in trouble, and for the largest of the others.

    It is None if nothing fell due in the last DAYS_SHOWN days.
    """
    first_day = judged.cut - timedelta(DAYS_SHOWN)
    together, singly = (
        trend(judged, party, together=each).filter(pl.col("day") >= first_day) for each in (True, False)
    )
    if together.is_empty():
        return None
    since = {each.name: each.since for each in troubles if each.party == party}
    sizes = singly.drop_nulls("name").group_by("name").agg(pl.col("parcels").sum())
    largest = sizes.sort("parcels", "name", descending=[True, False])["name"].to_list()
    troubled = [name for name in since if name is not None]
    names = list(dict.fromkeys([*troubled, *largest]))[:_PANELS] if len(largest) > 1 else troubled
    panels: list[tuple[str, pl.DataFrame, date | None]]
    panels = [("All", days, None) for _, days in together.group_by("measure", maintain_order=True)]
    panels += [(name, singly.filter(name=name), since.get(name)) for name in names]
    panels = panels[:_PANELS]

    title = f"{_TITLES[party]}: the share on time, by due day, with 95% intervals"
    figure, (placeholder,) = new_figure(title, judged.settings.synthetic, 1)
    placeholder.remove()
    columns, rows = min(len(panels), _COLUMNS), -(-len(panels) // _COLUMNS)
    width, height = max(2.4 * columns, 6.5), 0.4 + 1.7 * rows
    figure.set_size_inches(width, height)
    figure.set_layout_engine(None)  # Solving the layout of so many panels would take seconds.
    margins = {"left": 0.5 / width, "right": 1 - 0.25 / width, "top": 1 - 0.8 / height, "bottom": 0.3 / height}
    grid = figure.add_gridspec(rows, columns, hspace=0.7, wspace=0.25, **margins)
    for at, (name, days, trouble_since) in enumerate(panels):
        axes = figure.add_subplot(grid[divmod(at, columns)])
        _draw(axes, name, days, trouble_since)
        axes.set_xlim(first_day - timedelta(1), judged.cut)  # type: ignore[arg-type]
    return figure


def _draw(axes: Axes, name: str, days: pl.DataFrame, trouble_since: date | None) -> None:
    axes.fill_between(days["day"], days["low"], days["high"], color=COLOURS[0], alpha=0.15, linewidth=0)
    axes.plot(days["day"], days["share"], color=COLOURS[0], marker=".", markersize=4, linewidth=1.2)
    if trouble_since is not None:
        recent = days.filter(pl.col("day") >= trouble_since)
        axes.plot(recent["day"], recent["share"], color=COLOURS[1], marker="o", markersize=4, linewidth=1.6)
    short = name if len(name) <= 28 else f"{name[:27]}…"
    label = MEASURE_NAMES[days["measure"][0]] + (", in trouble" if trouble_since else "")
    colour = COLOURS[1] if trouble_since else "black"
    axes.set_title(f"{short}\n{label}", loc="left", y=1, fontsize=9, color=colour, parse_math=False)
    axes.set_ylim(-0.03, 1.03)
    axes.set_yticks([0, 0.5, 1], ["0%", "50%", "100%"])
    axes.xaxis.set_major_locator(WeekdayLocator(MO))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(DateFormatter("%d %b"))  # type: ignore[no-untyped-call]
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e9ed", linewidth=0.6)
    axes.tick_params(labelsize=7.5)
