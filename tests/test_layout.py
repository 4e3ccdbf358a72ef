import ast
import re

import pytest

from shipcast.data.schema import TABLES
from shipcast.enums import METHODS, STUDIES
from shipcast.settings import Section, Settings
from tests.support import ROOT

SOURCE = ROOT / "src" / "shipcast"
ABOVE = {"cli", "service", "flows", "tasks", "prefect"}
FORBIDDEN = {
    "data": {*ABOVE, "registry", "backtest", "routing", "forecast", "network", "mlflow"},
    "optimisation": {*ABOVE, "registry", "backtest", "forecast", "network", "data", "mlflow"},
    "forecast": {*ABOVE, "registry", "backtest", "routing", "network", "synthetic", "mlflow"},
    "network": {*ABOVE, "registry", "backtest", "forecast", "mlflow"},
    "backtest": {*ABOVE, "registry", "mlflow"},
    "registry": ABOVE,
    "tasks": {"cli", "service", "flows", "mlflow"},
    "flows": {"cli", "service", "mlflow"},
}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_point_one_way(package):
    imported = set()
    for file in (SOURCE / package).resolve().rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            names = (
                [node.module]
                if isinstance(node, ast.ImportFrom)
                else [each.name for each in getattr(node, "names", []) if isinstance(node, ast.Import)]
            )
            imported |= {name.removeprefix("shipcast.").partition(".")[0] for name in names}
    assert package in imported
    assert not imported & FORBIDDEN[package]


def setting_names(section):
    for name, field in section.model_fields.items():
        yield name
        if isinstance(field.default, Section):
            yield from setting_names(type(field.default))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("settings", set(setting_names(Settings))),
        ("data", {name for table in TABLES.values() for name in table.dtypes}),
        ("method", set(METHODS)),
        ("backtest", set(STUDIES)),
    ],
)
def test_the_docs_name_everything(page, names):
    assert not names - set(re.findall(r"[\w-]+", (ROOT / "docs" / f"{page}.md").read_text()))
