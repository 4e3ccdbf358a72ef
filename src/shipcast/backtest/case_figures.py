"""Draws the steps of the business case, and the simulators beside the real deliveries."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from shipcast.backtest.arms import Row
from shipcast.backtest.business_case import BusinessCase
from shipcast.backtest.reality import REAL
from shipcast.backtest.wording import opponent
from shipcast.reporting.plots import COLOURS, GREY, new_figure


def draw_steps(case: BusinessCase, synthetic: bool) -> Figure:
    """One panel has each step's cash and penalty saved in a year, and the other its on-time rate."""
    title = f"Each step against {opponent(case.steps[0])}"
    figure, (money, service) = new_figure(title, synthetic, 2, width=5.0, height=0.5 * len(case.steps) + 1.3)
    places = -np.arange(len(case.steps))
    for offset, part, label, colour in (
        (0.19, "cash", "cash", COLOURS[0]),
        (-0.19, "penalty", "notional penalty", COLOURS[4]),
    ):
        money.barh(places + offset, [row[f"{part}_a_year"] for row in case.steps], 0.36, color=colour, label=label)
    money.axvline(0, color=GREY, linewidth=0.8)
    money.set_yticks(places, [row["label"] for row in case.steps])
    money.xaxis.set_major_locator(MaxNLocator(4))
    money.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    money.set_xlabel("saved a year")
    figure.legend(loc="outside lower left", ncols=2, frameon=False)
    service.plot([row["on_time"] for row in case.steps], places, "o", color=COLOURS[2])
    service.set_yticks(places, [])
    service.set(xlabel="units on time", ylim=money.get_ylim())
    service.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5]))
    service.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def draw_simulators(distributions: Sequence[Row], synthetic: bool) -> Figure:
    """The paper's plots of its simulator: one panel for all carriers, and one for each example."""
    carriers = list(dict.fromkeys(row["carrier"] for row in distributions))
    figure, panels = new_figure(
        "Simulators and real deliveries", synthetic, len(carriers), width=max(2.8, 7 / len(carriers)), height=3.3
    )
    for axes, carrier in zip(panels, carriers, strict=True):
        rows = [row for row in distributions if row["carrier"] == carrier]
        for index, row in enumerate(rows):
            if row["source"] == REAL:
                axes.bar(row["days"], row["shares"], color="#c9d0d9", label=REAL)
            else:
                colour = COLOURS[(index - 1) % len(COLOURS)]
                axes.plot(
                    row["days"], row["shares"], "o-", label=row["source"], color=colour, markersize=3, linewidth=1
                )
        axes.set_title(carrier or "All carriers", fontsize=10, parse_math=False)
        axes.set_xlabel("days after the promise")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure
