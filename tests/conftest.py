import os
import tempfile

import pytest

# Before Prefect or MLflow can be imported: no test may reach a developer's own servers or state.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "MLFLOW_", "SHIPCAST_"))]:
    if name != "SHIPCAST_REAL_DATA":
        del os.environ[name]
_HOME = tempfile.TemporaryDirectory(prefix="shipcast-tests-")
os.environ["SHIPCAST_HOME"] = _HOME.name

# The folders and modules that start servers, use MLflow, or run a whole training or backtest.
_SLOW = {
    *("system", "released", "test_backtest", "test_training", "test_search", "test_rehearsal"),
    *("test_logged_model", "test_registry_files", "test_registry_tasks", "test_two_machines"),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a costly fixture run in one process, and the longest of these groups start first."""
    for item in items:
        if item.path.parent.name in _SLOW or item.path.stem in _SLOW:
            item.add_marker(pytest.mark.slow)
        shared = [name for name in ("two_weeks", "stack") if name in item.fixturenames]
        item.add_marker(pytest.mark.xdist_group(shared[0] if shared else item.path.stem))
    items.sort(key=lambda item: ("stack" not in item.fixturenames, item.path.parent.name != "system"))


def pytest_unconfigure():
    _HOME.cleanup()


@pytest.fixture(scope="session")
def retailer(tmp_path_factory):
    """The tiny synthetic retailer's folder. Copy it before changing it."""
    from shipcast.synthetic.generate import generate

    folder = tmp_path_factory.mktemp("retailer") / "data"
    generate(folder, "tiny", 0)
    return folder


@pytest.fixture(scope="session")
def calm_workspace(tmp_path_factory):
    """The tiny retailer with nothing that changes in time, for tests that bring about a change themselves."""
    from shipcast.history.workspace import Workspace
    from shipcast.ingest.dataset import read_dataset
    from shipcast.settings import load_settings
    from shipcast.synthetic.generate import generate

    folder = tmp_path_factory.mktemp("calm")
    generate(data := folder / "data", "tiny", 0, calm=True)
    return Workspace.create(data, read_dataset(data, load_settings(None, data)).tables, folder / "cache")


@pytest.fixture(scope="session")
def settings(retailer):
    from shipcast.settings import load_settings

    base = load_settings(None, retailer)
    return base.with_overrides(
        training=base.training.with_overrides(effort="quick", trials=1),
        backtest=base.backtest.with_overrides(orders=40),
    )


@pytest.fixture(scope="session")
def workspace(retailer, settings, tmp_path_factory):
    from shipcast.history.workspace import Workspace
    from shipcast.ingest.dataset import read_dataset

    return Workspace.create(retailer, read_dataset(retailer, settings).tables, tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def evaluation(workspace, settings):
    """The tiny retailer's families, trained without its held-out week."""
    from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
    from shipcast.forecast.holdout import choose_holdout
    from shipcast.jobs import run_here

    return evaluate_on_holdout(
        workspace, choose_holdout(workspace.parcels(), workspace.cut, settings), settings, run_here
    )


@pytest.fixture(scope="session")
def oracles(evaluation):
    from shipcast.forecast.store import load_oracle

    return {family: load_oracle(file) for family, file in evaluation.trained.oracles.items()}
