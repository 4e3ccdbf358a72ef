from concurrent.futures import CancelledError
from contextvars import copy_context
from types import SimpleNamespace

import pytest

from shipcast.settings import Compute
from shipcast.tasks.compute import run_in_a_process, workers

pytestmark = pytest.mark.slow


def test_a_job_that_is_taken_up_while_a_run_stops_starts_no_new_worker(tmp_path):
    """Killing the workers frees their threads, which may take the next jobs before those are cancelled."""
    before, after = (SimpleNamespace(run=(tmp_path / name).touch) for name in ("before", "after"))
    with workers(Compute(workers=1)):
        thread = copy_context()
        thread.run(run_in_a_process.fn, before, "")
    with pytest.raises(CancelledError):
        thread.run(run_in_a_process.fn, after, "")
    assert [file.name for file in tmp_path.iterdir()] == ["before"]
