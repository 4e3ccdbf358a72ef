import compileall
import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from filelock import FileLock

# Before Prefect or MLflow can be imported: no test may reach a developer's own servers or state.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "MLFLOW_", "SHIPCAST_"))]:
    if name != "SHIPCAST_REAL_DATA":
        del os.environ[name]
_HOME = tempfile.TemporaryDirectory(prefix="shipcast-tests-")
os.environ["SHIPCAST_HOME"] = _HOME.name
os.environ["PREFECT_HOME"] = str(Path(_HOME.name, "prefect"))
# The command sets this before it imports Prefect, which is too late where tests have imported it already.
os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
# Each core has a worker of pytest already, and threads that wait for a core spin.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

_TESTS = Path(__file__).parent
_SLOW_FOLDERS = (_TESTS / "system", _TESTS / "released")


def pytest_configure(config):
    config.addinivalue_line("markers", "last: stops the shared `shipcast up`, so it runs after the tests that need it")
    # Where Python is told to write no bytecode, each child process would compile the whole source again.
    if not hasattr(config, "workerinput"):
        for folder in ("", "flows", "tasks"):  # The last two are links, which are not followed.
            compileall.compile_dir(_TESTS.parent / "src" / "shipcast" / folder, quiet=2)


def pytest_ignore_collect(collection_path, config):
    """The quick suite does not import what is slow throughout, as importing Prefect and MLflow takes seconds."""
    if config.option.markexpr != "not slow":
        return None
    if collection_path.suffix == ".py":
        is_slow = "pytestmark = pytest.mark.slow" in collection_path.read_text("utf-8").splitlines()
    else:
        is_slow = collection_path in _SLOW_FOLDERS
    return is_slow or None  # False would overrule pytest's own reasons to ignore a path.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker runs all tests that need `shipcast up`, and starts on them at once. Others go out file by file."""
    for item in items:
        if item.path.parent in _SLOW_FOLDERS:
            item.add_marker(pytest.mark.slow)
        item.add_marker(pytest.mark.xdist_group("stack" if "stack" in item.fixturenames else item.path.stem))
    items.sort(
        key=lambda item: (
            "stack" not in item.fixturenames,
            item.path.parent.name != "system",
            item.get_closest_marker("last") is not None,
        )
    )


def pytest_collection_finish():
    gc.freeze()  # The libraries stay loaded, so the garbage collector need not look at them again.


def pytest_unconfigure():
    _HOME.cleanup()


@pytest.fixture(scope="session")
def with_mlflow_tables(tmp_path_factory):
    """A function that gives a home an empty MLflow store and returns the home. Creating the tables takes seconds."""
    from mlflow import MlflowClient

    file = tmp_path_factory.mktemp("schema") / "mlflow.db"
    MlflowClient(f"sqlite:///{file}").search_registered_models()

    def prepare(home):
        home.mkdir(exist_ok=True)
        shutil.copy(file, home)
        return home

    return prepare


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
def evaluation(workspace, settings, pytestconfig):
    """The tiny retailer's families, trained without its held-out week.

    The trainer's files are kept in pytest's cache, for the other worker and for later runs. Their name is a digest of
    the data, the source and the pinned libraries, and each file's own name has its settings.
    """
    from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
    from shipcast.forecast.holdout import choose_holdout
    from shipcast.forecast.training.trainer import Trainer
    from shipcast.jobs import run_here
    from shipcast.storage import key_of

    holdout = choose_holdout(workspace.parcels(), workspace.cut, settings)
    folder = Trainer.on(workspace, settings, holdout.start).folder
    pins = (_TESTS.parent / "requirements.txt").read_text()
    cache = pytestconfig.cache.mkdir("evaluation")
    kept = cache / key_of(workspace.folder.name, folder.name, pins)
    with FileLock(cache.with_suffix(".lock")):
        if kept.exists():
            shutil.copytree(kept, folder, dirs_exist_ok=True)
        evaluation = evaluate_on_holdout(workspace, holdout, settings, run_here)
        if not kept.exists():
            shutil.rmtree(cache)
            shutil.copytree(folder, cache / "draft").rename(kept)
    return evaluation


@pytest.fixture(scope="session")
def oracles(evaluation):
    from shipcast.forecast.store import load_oracle

    return {family: load_oracle(file) for family, file in evaluation.trained.oracles.items()}
