"""Writes a trial's self-contained HTML report, and a Markdown summary."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from shipcast.reporting.pages import embedded, write_page
from shipcast.reporting.plots import COLOURS, GREY, new_figure
from shipcast.reporting.tables import markdown_text
from shipcast.trial.result import TITLES, TrialResult

_DRAWN = ("total", "freight", "days_late", "on_time")


def _draw(result: TrialResult) -> Figure:
    title = "The real difference for an order with its 95% interval, and what was predicted"
    figure, panels = new_figure(title, result.synthetic, len(_DRAWN), width=2.6, height=2.2)
    predicted = result.backtest.differences if result.backtest else {}
    for axes, name in zip(panels, _DRAWN, strict=True):
        real = result.differences[name]
        axes.axvline(0, color="black", linewidth=0.8)
        axes.errorbar(
            real["difference"], 2, xerr=real["high"] - real["difference"], fmt="o", color=COLOURS[0], capsize=4
        )
        for height, value in ((1, result.forecast.get(name, {}).get("difference")), (0, predicted.get(name))):
            if value is not None:
                axes.plot(value, height, "D", color=GREY, markersize=5)
        axes.set(
            yticks=[0, 1, 2],
            yticklabels=["backtest", "logged forecast", "real"] if name == _DRAWN[0] else [],
            ylim=(-0.6, 2.6),
        )
        axes.set_title(TITLES[name], loc="left", fontsize=10)
        axes.locator_params(axis="x", nbins=4)
    panels[-1].xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def write_report(result: TrialResult, data_name: str, folder: Path) -> Path:
    image = embedded(_draw(result), folder / "differences.png") if result.differences else None
    title = f"shipcast trial: {data_name}"
    return write_page("trial/report.html.j2", title, folder, result=result, data_name=data_name, image=image)


def summary_markdown(result: TrialResult) -> str:
    lines = (markdown_text(line) for line in (result.headline(), result.beside_the_backtest()))
    remarks = "\n".join(f"- {markdown_text(line)}" for line in result.remarks())
    return "\n\n".join(["# Trial", *lines, *(grid.markdown() for grid in result.grids()), remarks])
