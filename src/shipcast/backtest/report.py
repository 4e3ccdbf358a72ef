"""Writes the backtest's self-contained HTML report, each study's table and figure, and a Markdown summary."""

import base64
from importlib.resources import files
from pathlib import Path

import polars as pl
from jinja2 import Environment, StrictUndefined

from shipcast.backtest.figures import draw_study
from shipcast.backtest.result import SYNTHETIC, BacktestResult
from shipcast.backtest.studies import STUDIES
from shipcast.reporting.tables import markdown_text, to_csv

REPORT = "report.html"


def write_report(result: BacktestResult, data_name: str, folder: Path) -> Path:
    """Writes the report into `folder` and returns its path. Each study's CSV and PNG go under `studies/<name>`."""
    sections = []
    for name, rows in result.studies.items():
        study = STUDIES[name]
        study_folder = folder / "studies" / name
        study_folder.mkdir(parents=True, exist_ok=True)
        (study_folder / "table.csv").write_text(to_csv(pl.DataFrame(rows, infer_schema_length=None)), "utf-8")
        draw_study(name, rows, result.synthetic).savefig(study_folder / "figure.png")
        table = result.method_grid(name) if study.axis is None else result.study_grid(name, study.axis)
        image = base64.b64encode((study_folder / "figure.png").read_bytes()).decode()
        sections.append((name, study, image, table))
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(
        files(__package__).joinpath("report.html.j2").read_text("utf-8")
    )
    (folder / REPORT).write_text(
        template.render(result=result, data_name=data_name, sections=sections, synthetic=SYNTHETIC), "utf-8"
    )
    return folder / REPORT


def summary_markdown(result: BacktestResult) -> str:
    lines = [*result.advice(), *result.trust()]
    if result.synthetic:
        lines.insert(0, SYNTHETIC)
    notes = "\n".join(f"- {markdown_text(line)}" for line in result.assumptions)
    return "\n\n".join(["# Backtest", *map(markdown_text, lines), result.method_grid().markdown(), notes])
