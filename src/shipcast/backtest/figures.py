"""Draws the figure of each backtest study."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from shipcast.backtest.arms import Row
from shipcast.backtest.studies import STUDIES, Study
from shipcast.enums import StudyName
from shipcast.reporting.plots import COLOURS, GREY, new_figure

_MEASURE_LABELS = {
    "objective": "mean objective (greedy = 1)",
    "worst_case": "worst case (greedy = 1)",
    "lateness": "days late (greedy = 1)",
    "fulfilment": "fulfilment cost (greedy = 1)",
    "consolidation": "share of units consolidated",
    "milliseconds": "ms to solve an order",
    "cost": "mean cost per order",
}
_MARKERS = "osD^vP"


def draw_study(name: StudyName, rows: Sequence[Row], synthetic: bool) -> Figure:
    """Draws a study's rows, with one panel per measure. The frontier has a single panel of its own kind."""
    study = STUDIES[name]
    if name == "frontier":
        figure, (axes,) = new_figure(study.title, synthetic, 1, width=7.5)
        _plot_frontier(axes, rows)
        return figure
    height, width = (0.25 * len(rows) + 1.3, 5.2) if study.axis is None else (3.8, 3.6)
    figure, panels = new_figure(study.title, synthetic, len(study.measures), width=width, height=height)
    plot = _plot_ranking if study.axis is None else _plot_series
    for axes, measure in zip(panels, study.measures, strict=True):
        plot(axes, rows, measure, study)
    if study.axis is None:
        for axes in panels[1:]:
            axes.tick_params(labelleft=False)
    else:
        figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=min(4, 1 + len(panels)),
            frameon=False,
        )
    return figure


def _column(rows: Sequence[Row], name: str) -> list[float]:
    return [np.nan if row.get(name) is None else row[name] for row in rows]


def _plot_ranking(axes: Axes, rows: Sequence[Row], measure: str, study: Study) -> None:
    """Plots one point per row, with the lowest objective at the top."""
    rows = sorted(rows, key=lambda row: -(row["objective"] or 0))
    for position, row in enumerate(rows):
        if row["method"] == "expected":
            colour = COLOURS[0]
        elif row["family"]:
            colour = COLOURS[1]
        else:
            colour = GREY
        axes.errorbar(_column([row], measure), [position], xerr=row.get(f"{measure}_ci"), fmt="o", color=colour)
    axes.set_yticks(range(len(rows)), [row["label"] for row in rows])
    axes.axvline(1, color=GREY, linewidth=0.8)
    axes.set_xlabel(_MEASURE_LABELS[measure] + (", with its 95% interval" if measure == "objective" else ""))


def _plot_series(axes: Axes, rows: Sequence[Row], measure: str, study: Study) -> None:
    """Plots `measure` against `x`, with one series per label.

    The values of `x` are evenly spaced if they are categories or the study sets `even_steps`.
    """
    x_values = list(dict.fromkeys(row["x"] for row in rows))
    categorical = any(isinstance(x, str) for x in x_values)
    position = {x: index if categorical or study.even_steps else x for index, x in enumerate(x_values)}
    labels = list(dict.fromkeys(row["label"] for row in rows))
    for index, label in enumerate(labels):
        series = [row for row in rows if row["label"] == label]
        offset = 0.1 * (index - (len(labels) - 1) / 2) if categorical else 0.0  # keeps the markers from overlapping
        x_positions = [position[row["x"]] + offset for row in series]
        errors = np.nan_to_num(_column(series, f"{measure}_ci"))
        style = _MARKERS[index % len(_MARKERS)] + ("" if categorical else "-")
        axes.errorbar(
            x_positions,
            _column(series, measure),
            errors,
            fmt=style,
            markersize=4,
            elinewidth=0.6,
            color=COLOURS[index % len(COLOURS)],
            label=label,
        )
    if categorical or study.even_steps:
        tick_labels = [x if categorical else f"{x:g}" for x in x_values]
        axes.set_xticks(range(len(x_values)), tick_labels, rotation=45 if len(x_values) > 5 else 0)
        axes.set_xlim(-0.5, len(x_values) - 0.5)
    axes.set(xlabel=study.axis, ylabel=_MEASURE_LABELS[measure])


def _plot_frontier(axes: Axes, rows: Sequence[Row]) -> None:
    """Plots the on-time share against fulfilment cost: a curve over late penalties, and a point for each baseline."""
    swept = [row for row in rows if row["x"] is not None]
    baselines = [row for row in rows if row["x"] is None]
    axes.plot(
        _column(swept, "fulfilment_cost"),
        _column(swept, "on_time"),
        "o-",
        color=COLOURS[0],
        label=f"{swept[0]['label']}, by late penalty",
    )
    penalties_by_point: dict[tuple[float, float], list[str]] = {}
    for row in swept:
        penalties_by_point.setdefault((row["fulfilment_cost"], row["on_time"]), []).append(f"{row['x']:g}")
    for point, penalties in penalties_by_point.items():
        text = penalties[0] if len(penalties) == 1 else f"{penalties[0]} to {penalties[-1]}"
        axes.annotate(text, point, xytext=(5, -11), textcoords="offset points", fontsize=8)
    for index, row in enumerate(baselines, start=1):
        axes.plot(row["fulfilment_cost"], row["on_time"], _MARKERS[index], color=COLOURS[index], label=row["label"])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="fulfilment cost per order", ylabel="units on time")
    axes.margins(0.08)
    axes.legend(frameon=False)
