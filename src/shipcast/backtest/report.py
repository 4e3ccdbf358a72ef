"""Writes the backtest's self-contained HTML report, each study's table and figure, and a Markdown summary."""

from pathlib import Path

import polars as pl

from shipcast.backtest.case_figures import draw_simulators, draw_trade_off
from shipcast.backtest.case_tables import case_tables
from shipcast.backtest.figures import draw_study
from shipcast.backtest.result import SYNTHETIC, BacktestResult
from shipcast.backtest.studies import STUDIES
from shipcast.reporting.pages import embedded, write_page
from shipcast.reporting.tables import markdown_text, to_csv
from shipcast.scorecard import text as scorecard_text


def write_report(result: BacktestResult, data_name: str, folder: Path) -> Path:
    """Writes the report into `folder` and returns its path. Each study's CSV and PNG go under `studies/<name>`."""
    sections = []
    for name, rows in result.studies.items():
        study = STUDIES[name]
        study_folder = folder / "studies" / name
        study_folder.mkdir(parents=True, exist_ok=True)
        (study_folder / "table.csv").write_text(to_csv(pl.DataFrame(rows, infer_schema_length=None)), "utf-8")
        table = result.method_grid(name) if study.axis is None else result.study_grid(name, study.axis)
        image = embedded(draw_study(name, result.shown_rows(name), result.synthetic), study_folder / "figure.png")
        sections.append((name, study, image, table))
    has_trade_off = result.wording.has_prices
    return write_page(
        "backtest/report.html.j2",
        f"shipcast backtest: {data_name}",
        folder,
        result=result,
        data_name=data_name,
        sections=sections,
        synthetic=SYNTHETIC,
        tables=case_tables(result),
        scorecard_headline=scorecard_text.headline(result.scorecard),
        scorecard_sections=scorecard_text.sections(result.scorecard),
        trade_off_image=embedded(draw_trade_off(result), folder / "trade-off.png") if has_trade_off else None,
        simulators_image=embedded(draw_simulators(result.distributions, result.synthetic), folder / "simulators.png"),
    )


def summary_markdown(result: BacktestResult) -> str:
    lines = [*result.verdict(), result.basis(), *([SYNTHETIC] if result.synthetic else []), *result.trust()]
    notes = "\n".join(f"- {markdown_text(line)}" for line in result.assumptions)
    appendix = ["## Appendix: all methods", *map(markdown_text, result.details()), result.method_grid().markdown()]
    return "\n\n".join(["# Backtest", *map(markdown_text, lines), "## Assumptions", notes, *appendix])
