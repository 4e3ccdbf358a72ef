"""Draws the choice between cash and punctuality, and the simulators beside the real deliveries."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from shipcast.backtest.arms import Row
from shipcast.backtest.reality import REAL
from shipcast.backtest.result import BacktestResult
from shipcast.reporting.plots import COLOURS, new_figure


def draw_trade_off(result: BacktestResult) -> Figure:
    """The on-time rate against an order's cash: today, and shipcast's under each late penalty."""
    case, money = result.case, result.money
    today, ours = case.steps[0], case.against[0]
    figure, (axes,) = new_figure("Cash against punctuality", result.synthetic, 1, width=8.5, height=4.2)
    cash, on_time = ([row[name] for row in case.penalties] for name in ("cash", "on_time"))
    axes.axhline(today["on_time"], color=COLOURS[1], linewidth=0.8, linestyle="--")
    axes.plot(today["cash"], today["on_time"], "s", color=COLOURS[1], markersize=9, label="today")
    axes.plot(cash, on_time, "o-", color=COLOURS[0], markersize=4, label="shipcast, by late penalty")
    axes.plot(ours["cash"], ours["on_time"], "o", color=COLOURS[0], markersize=10, label="shipcast, as it is set")
    points: dict[tuple[float, float], list[str]] = {}
    for row in case.penalties:
        point = round(row["cash"], 2), round(row["on_time"], 3)
        points.setdefault(point, []).append(money.short(row["late_penalty"]))
    for point, texts in points.items():
        axes.annotate(", ".join(texts), point, (6, -13), textcoords="offset points", fontsize=9, parse_math=False)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="cash an order" + (f", in {money.currency}" if money.currency else ""), ylabel="units on time")
    # The axes span at least 4% of the cash and two points, so that a trifle does not look like a difference.
    axes.update_datalim([(today["cash"] * (1 + side * 0.02), today["on_time"] + side * 0.01) for side in (-1, 1)])
    axes.margins(0.12)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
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
