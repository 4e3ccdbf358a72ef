"""Plots of forecasts against held-out deliveries, and of feature importance."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from shipcast.domain.deviations import Deviations
from shipcast.forecast import scores
from shipcast.forecast.evaluation.evaluation_set import EvaluationSet
from shipcast.forecast.oracle import POOLED
from shipcast.forecast.outcomes import Outcomes
from shipcast.forecast.training.trainer import Importance, carrier_label
from shipcast.reporting.plots import COLOURS, GREY, new_figure
from shipcast.storage import key_of

FORECASTS_PLOT = "forecasts.png"
IMPORTANCE_PLOT = "importance.png"
MAX_CARRIERS = 30
_MIN_PARCELS = 50
_FEATURES_SHOWN = 10
_INTERVALS_SHOWN = 300


def carrier_folder(folder: Path, carrier: str) -> Path:
    """Returns the folder of a carrier's plots. The name is hashed, because it may not be safe in a path."""
    return folder / "carriers" / key_of(carrier)


def draw_forecasts(
    evaluation_set: EvaluationSet,
    forecasts: Mapping[str, Deviations],
    importance: Importance,
    folder: Path,
    synthetic: bool,
) -> None:
    """Saves the plots into `folder`, overall and by carrier. `forecasts` must have the best family first."""

    def save(figure: Figure, directory: Path, name: str) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        figure.savefig(directory / name)

    save(_diagnostics("All carriers", forecasts, evaluation_set.outcomes, synthetic), folder, FORECASTS_PLOT)
    for carrier, rows in list(evaluation_set.by_carrier.items())[:MAX_CARRIERS]:
        if len(rows) >= _MIN_PARCELS:
            own = {family: forecast[rows] for family, forecast in forecasts.items()}
            save(
                _diagnostics(carrier, own, evaluation_set.outcomes.take(rows), synthetic),
                carrier_folder(folder, carrier),
                FORECASTS_PLOT,
            )
    for carrier, by_family in importance.items():
        if panels := {
            f"{family}: {measure.upper()}": shares
            for family in ("hazard", "classifier")
            for measure, shares in by_family.get(family, {}).items()
        }:
            figure = _importance(carrier_label(carrier), panels, synthetic)
            is_overall = carrier == POOLED or len(importance) == 1
            save(figure, folder if is_overall else carrier_folder(folder, carrier), IMPORTANCE_PLOT)


def _diagnostics(title: str, forecasts: Mapping[str, Deviations], outcomes: Outcomes, synthetic: bool) -> Figure:
    """Draws a reliability diagram, the predicted and observed distributions, and the first family's intervals."""
    figure, (calibration, shape, intervals) = new_figure(
        f"{title}: forecasts against held-out deliveries", synthetic, 3, width=4.2
    )
    days = next(iter(forecasts.values())).days
    observed = np.bincount(
        np.clip(outcomes.deviation[outcomes.arrived] - days[0], 0, len(days) - 1), minlength=len(days)
    )
    shape.bar(days, observed / len(outcomes.deviation), color="#c9ced6", label="observed")
    for (family, forecast), colour in zip(forecasts.items(), COLOURS, strict=False):
        expected, late_share, _ = scores.reliability(forecast, outcomes)
        calibration.plot(expected, late_share, "o-", markersize=3, color=colour, label=family)
        observable = forecast.probabilities * (days < outcomes.censored_at[:, None])
        shape.plot(days, observable.mean(axis=0), ".-", linewidth=1, color=colour)
    calibration.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    calibration.set(xlabel="forecast chance of lateness", ylabel="share late", title="Reliability")
    calibration.legend(frameon=False)
    common = days[observed > 0.003 * observed.max()] if observed.any() else days
    shape.set(
        xlabel="days after the promise",
        ylabel="share of parcels",
        title="Predicted against observed",
        xlim=(common[0] - 1.5, common[-1] + 1.5),
    )
    shape.xaxis.set_major_locator(MaxNLocator(integer=True))
    shape.legend(frameon=False)
    _intervals(intervals, *next(iter(forecasts.items())), outcomes)
    return figure


def _intervals(axes: Axes, family: str, forecast: Deviations, outcomes: Outcomes) -> None:
    rows = np.flatnonzero(outcomes.arrived)
    rows = rows[:: max(1, len(rows) // _INTERVALS_SHOWN)]
    rows = rows[np.lexsort((forecast[rows].mean(), outcomes.deviation[rows]))]
    low, high = (forecast[rows].quantile(level) for level in (scores.LEVELS[0], scores.LEVELS[-1]))
    axes.fill_between(range(len(rows)), low, high, step="mid", color=COLOURS[0], alpha=0.3, linewidth=0, label=family)
    axes.plot(outcomes.deviation[rows], color="black", linewidth=1.2, label="observed")
    axes.set(xlabel="delivered parcels, by deviation", ylabel="days after the promise", title="95% intervals")
    axes.legend(frameon=False, loc="upper left")


def _importance(title: str, panels: Mapping[str, Mapping[str, float]], synthetic: bool) -> Figure:
    figure, row = new_figure(f"{title}: feature importance", synthetic, len(panels), width=3.6, height=3.4)
    for axes, (name, shares) in zip(row, panels.items(), strict=True):
        top = sorted(shares, key=shares.__getitem__)[-_FEATURES_SHOWN:]
        axes.barh(range(len(top)), [shares[feature] for feature in top], color=COLOURS[0])
        axes.set_yticks(range(len(top)), top, parse_math=False)
        axes.set(title=name, xlabel="share")
    return figure
