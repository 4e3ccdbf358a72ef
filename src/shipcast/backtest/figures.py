"""A figure for each study."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from shipcast.backtest.result import Row
from shipcast.backtest.studies import STUDIES, Study
from shipcast.enums import StudyName
from shipcast.reporting.plots import COLOURS, GREY, new_figure

_MEASURES = {
    "objective": "mean objective (greedy = 1)",
    "worst_case": "worst case (greedy = 1)",
    "lateness": "days late (greedy = 1)",
    "fulfilment": "fulfilment cost (greedy = 1)",
    "consolidation": "share of units consolidated",
    "milliseconds": "ms to solve an order",
    "cost": "mean cost an order",
}
_MARKERS = "osD^vP"


def draw_study(name: StudyName, rows: Sequence[Row], synthetic: bool) -> Figure:
    study = STUDIES[name]
    if name == "frontier":
        figure, (axes,) = new_figure(study.title, synthetic, 1, width=7.5)
        _frontier(axes, rows)
        return figure
    height, width = (0.25 * len(rows) + 1.3, 5.2) if study.axis is None else (3.8, 3.6)
    figure, panels = new_figure(study.title, synthetic, len(study.measures), width=width, height=height)
    for axes, measure in zip(panels, study.measures, strict=True):
        (_ranking if study.axis is None else _series)(axes, rows, measure, study)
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


def _values(rows: Sequence[Row], name: str) -> list[float]:
    return [np.nan if row.get(name) is None else row[name] for row in rows]


def _ranking(axes: Axes, rows: Sequence[Row], measure: str, study: Study) -> None:
    rows = sorted(rows, key=lambda row: -(row["objective"] or 0))
    for at, row in enumerate(rows):
        colour = COLOURS[0] if row["method"] == "expected" else COLOURS[1] if row["family"] else GREY
        axes.errorbar(_values([row], measure), [at], xerr=row.get(f"{measure}_ci"), fmt="o", color=colour)
    axes.set_yticks(range(len(rows)), [row["label"] for row in rows])
    axes.axvline(1, color=GREY, linewidth=0.8)
    axes.set_xlabel(_MEASURES[measure] + (", with its 95% interval" if measure == "objective" else ""))


def _series(axes: Axes, rows: Sequence[Row], measure: str, study: Study) -> None:
    """Values that are names, or that span powers of ten, stand at equal steps."""
    xs = list(dict.fromkeys(row["x"] for row in rows))
    named = any(isinstance(x, str) for x in xs)
    position = {x: at if named or study.even_steps else x for at, x in enumerate(xs)}
    labels = list(dict.fromkeys(row["label"] for row in rows))
    for at, label in enumerate(labels):
        series = [row for row in rows if row["label"] == label]
        places = [position[row["x"]] + named * 0.1 * (at - (len(labels) - 1) / 2) for row in series]
        errors = np.nan_to_num(_values(series, f"{measure}_ci"))
        style = _MARKERS[at % len(_MARKERS)] + ("" if named else "-")
        axes.errorbar(
            places,
            _values(series, measure),
            errors,
            fmt=style,
            markersize=4,
            elinewidth=0.6,
            color=COLOURS[at % len(COLOURS)],
            label=label,
        )
    if named or study.even_steps:
        axes.set_xticks(range(len(xs)), [x if named else f"{x:g}" for x in xs], rotation=45 * (len(xs) > 5))
        axes.set_xlim(-0.5, len(xs) - 0.5)
    axes.set(xlabel=study.axis, ylabel=_MEASURES[measure])


def _frontier(axes: Axes, rows: Sequence[Row]) -> None:
    swept, fixed = [row for row in rows if row["x"] is not None], [row for row in rows if row["x"] is None]
    axes.plot(
        _values(swept, "fulfilment_cost"),
        _values(swept, "on_time"),
        "o-",
        color=COLOURS[0],
        label=f"{swept[0]['label']}, by late penalty",
    )
    places: dict[tuple[float, float], list[str]] = {}
    for row in swept:
        places.setdefault((row["fulfilment_cost"], row["on_time"]), []).append(f"{row['x']:g}")
    for place, penalties in places.items():
        text = penalties[0] if len(penalties) == 1 else f"{penalties[0]} to {penalties[-1]}"
        axes.annotate(text, place, xytext=(5, -11), textcoords="offset points", fontsize=8)
    for at, row in enumerate(fixed, start=1):
        axes.plot(row["fulfilment_cost"], row["on_time"], _MARKERS[at], color=COLOURS[at], label=row["label"])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="fulfilment cost an order", ylabel="units on time")
    axes.margins(0.08)
    axes.legend(frameon=False)
