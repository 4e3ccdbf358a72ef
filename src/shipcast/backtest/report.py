"""The backtest as one HTML file that needs no network, and each study's table and figure beside it."""

import base64
from importlib.resources import files
from pathlib import Path

import polars as pl
from jinja2 import Environment, StrictUndefined

from shipcast.backtest.figures import draw_study
from shipcast.backtest.result import SYNTHETIC, Findings
from shipcast.backtest.studies import STUDIES
from shipcast.reporting.tables import markdown_text, to_csv

REPORT = "report.html"


def write_report(findings: Findings, data_name: str, folder: Path) -> Path:
    sections = []
    for name, rows in findings.studies.items():
        study, place = STUDIES[name], folder / "studies" / name
        place.mkdir(parents=True, exist_ok=True)
        (place / "table.csv").write_text(to_csv(pl.DataFrame(rows, infer_schema_length=None)), "utf-8")
        draw_study(name, rows, findings.synthetic).savefig(place / "figure.png")
        grid = findings.method_grid() if study.axis is None else findings.study_grid(name, study.axis)
        sections.append((name, study, base64.b64encode((place / "figure.png").read_bytes()).decode(), grid))
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(
        files(__package__).joinpath("report.html.j2").read_text("utf-8")
    )
    (folder / REPORT).write_text(
        template.render(findings=findings, data_name=data_name, sections=sections, synthetic=SYNTHETIC), "utf-8"
    )
    return folder / REPORT


def summary_markdown(findings: Findings) -> str:
    lines = [*[SYNTHETIC] * findings.synthetic, *findings.advice(), *findings.trust()]
    notes = "\n".join(f"- {markdown_text(line)}" for line in findings.assumptions)
    return "\n\n".join(["# Backtest", *map(markdown_text, lines), findings.method_grid().markdown(), notes])
