"""Ends child processes, even when their parent is killed and cannot do so itself."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache

import psutil

STOP_SECONDS = 20
_POLL_SECONDS = 0.2


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def stop_tree(root: psutil.Process) -> None:
    """Terminates a process and its descendants, in whichever process group, and kills those that do not stop."""
    tree: list[psutil.Process] = []
    with suppress(psutil.NoSuchProcess):
        tree = [root, *root.children(recursive=True)]
    for stop in (psutil.Process.terminate, psutil.Process.kill):
        for process in tree:
            with suppress(psutil.NoSuchProcess):
                stop(process)
        deadline = time.monotonic() + STOP_SECONDS
        while (tree := list(filter(_is_alive, tree))) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)


def exit_with(parent_pid: int) -> None:
    """Makes this process exit when its parent has ended. It suits a child that runs shipcast's own code."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_pid)
            while _is_alive(parent):
                time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, name="exit-with-parent", daemon=True).start()


def stop_at_exit(pid: int) -> None:
    """Has a watchdog stop another program, with its descendants, however this process ends."""
    print(pid, file=_watchdog().stdin, flush=True)


@cache
def _watchdog() -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-m", "shipcast.local.processes"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    )


def _run_watchdog() -> None:
    """Reads process ids until the parent's end closes the pipe, then stops those processes, the newest first."""
    watched = []
    for line in sys.stdin:
        with suppress(psutil.NoSuchProcess):
            watched.append(psutil.Process(int(line)))  # Unlike the bare id, this cannot come to mean another process.
    for process in reversed(watched):
        stop_tree(process)


if __name__ == "__main__":
    _run_watchdog()
