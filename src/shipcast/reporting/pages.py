"""Writes self-contained HTML reports."""

import base64
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

REPORT = "report.html"


def embedded(figure: Figure, file: Path) -> str:
    """Saves a figure, and returns it as text to embed."""
    figure.savefig(file)
    return base64.b64encode(file.read_bytes()).decode()


def write_page(template: str, title: str, folder: Path, **values: object) -> Path:
    """`template` is a path within the package. All values are escaped."""
    templates = Environment(loader=PackageLoader("shipcast", "."), autoescape=True, undefined=StrictUndefined)
    (folder / REPORT).write_text(templates.get_template(template).render(title=title, **values), "utf-8")
    return folder / REPORT
