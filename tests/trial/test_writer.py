"""The log on a share that reports a full disk only when a file is closed, as NFS may."""

import errno
import io
import json
from contextlib import contextmanager
from pathlib import Path

import pytest

from shipcast.trial.reader import Log
from shipcast.trial.writer import DecisionLog


def record(order_id):
    """A decision for which neither arm found a plan."""
    plan = {"parcels": [], "shortfall": {}, "cost": None, "forecast": None}
    trial = {"champion": "expected", "control": "quoted", "salt": "a", "share": 0.5}
    decision = {"format": 1, "order_id": order_id, "time": "2026-09-01T10:00:00", "model_version": "1"}
    penalties = {"late_penalty": 10, "early_penalty": 0}
    return json.dumps(decision | penalties | plan | {"trial": trial, "arm": "control", "other": plan})


@contextmanager
def full_share(room):
    """Every write succeeds. Closing the file fails, and leaves only its first `room` bytes."""

    class FailsAtClose(io.FileIO):
        def close(self):
            if not self.closed:
                self.truncate(min(room, self.seek(0, io.SEEK_END)))
                super().close()
                raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "open", lambda path, mode, buffering: FailsAtClose(path, mode))
        yield


@pytest.mark.parametrize("room", [0, 20, len(record("A0")), 10_000], ids=["none", "part", "no line break", "all"])
def test_decisions_are_held_until_the_close_succeeds_and_then_count_once(tmp_path, room):
    log, ids = DecisionLog(tmp_path), [f"A{at}" for at in range(6)]
    with full_share(room):
        assert [log.append(record(each)) for each in ids] == [False] * 6
        assert not log.flush()
    assert (log.unwritten, log.lost, log.problem) == (6, 0, "No space left on device")
    assert (log.flush(), log.unwritten, log.problem) == (True, 0, None)
    assert Log.read(tmp_path).decisions["order_id"].to_list() == ids


def test_a_file_that_was_copied_in_twice_counts_once(tmp_path):
    DecisionLog(tmp_path).append(record("A0"))
    (file,) = tmp_path.iterdir()
    file.with_stem(f"{file.stem} copy").write_bytes(file.read_bytes())
    assert Log.read(tmp_path).decisions.height == 1
