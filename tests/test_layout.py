import ast
import re
from graphlib import TopologicalSorter

import pytest

from shipcast.enums import METHODS, STUDIES
from shipcast.settings import Section, Settings
from shipcast.tables.schema import TABLES
from tests.support import ROOT

SOURCE = ROOT / "src" / "shipcast"
LAYERS = (
    ("countries", "enums", "errors", "interrupts", "jobs", "short_texts", "source_digest"),
    ("paths", "urls"),
    ("compiling",),
    ("arrays",),
    ("deadlines",),
    ("bisection", "settings", "storage", "domain", "reporting"),
    ("endpoints", "geography", "optimisation"),
    ("tables",),
    ("calendars", "remote"),
    ("ingest",),
    ("history", "starter"),
    ("validation",),
    ("network",),
    ("forecast",),
    ("registry", "scorecard"),
    ("routing", "synthetic", "local"),
    ("trial",),
    ("ledger",),
    ("dispatch",),
    ("backtest", "promotion", "risk"),
    ("morning",),
    ("results",),
    ("tasks", "api"),
    ("flows", "service"),
    ("precompile",),
    ("cli",),
    ("__init__", "__main__"),
)
"""A part may import only from the layers before its own."""
FORBIDDEN = {("network", "optimisation"), ("forecast", "optimisation")}
LIBRARIES = {
    "mlflow": {"registry", "results"},
    "prefect": {"flows", "tasks", "cli", "local", "endpoints"},
    "cvxpy": {"optimisation"},
}


def source_files():
    return {*SOURCE.glob("*.py"), *(file for folder in SOURCE.glob("*/") for file in folder.rglob("*.py"))}


def imports(file):
    """Each part of shipcast, and each library, that a file imports."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                yield f"{prefix}{alias.name}".removeprefix("shipcast.").partition(".")[0]


def test_imports_point_one_way():
    layer = {part: at for at, parts in enumerate(LAYERS) for part in parts}
    found = set()
    for file in source_files():
        name = file.relative_to(SOURCE).as_posix()
        part = name.removesuffix(".py").partition("/")[0]
        found.add(part)
        for imported in set(imports(file)) - {part}:
            assert part in LIBRARIES.get(imported, {part}), (name, imported)
            assert (part, imported) not in FORBIDDEN, (name, imported)
            if imported in layer:
                assert layer[imported] < layer[part], (name, imported)
    assert found == set(layer)


def test_no_files_import_each_other():
    """This counts the imports inside functions too."""
    needs = {}
    for file in source_files():
        module = ".".join(file.relative_to(SOURCE.parent).with_suffix("").parts)
        nodes = [node for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.ImportFrom)]
        needs[module] = {node.module for node in nodes}
        needs[module] |= {f"{node.module}.{alias.name}" for node in nodes for alias in node.names}
    assert set(needs) <= set(TopologicalSorter(needs).static_order())


def test_the_backtest_leaves_quoting_and_planning_to_the_router():
    for file in (SOURCE / "backtest").glob("*.py"):
        modules = {node.module for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.ImportFrom)}
        routers_own = {"network.quote", "network.option_features", "optimisation.planner", "routing.forecast_cache"}
        assert not modules & {f"shipcast.{module}" for module in routers_own}, file.name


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
