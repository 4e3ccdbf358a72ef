"""What the benchmarks share: synthetic retailers, timed commands and output."""

import json
import os
import platform
import shutil
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from shipcast.paths import home
from shipcast.reporting.tables import TextTable
from shipcast.settings import SETTINGS_FILE
from shipcast.synthetic.generate import generate
from shipcast.synthetic.truth import TRUTH_FILE

FOLDER = home("bench")
SHIPCAST = [sys.executable, "-m", "shipcast"]


def retailer(scale, seed=0):
    data = FOLDER / f"{scale}-{seed}" / "data"
    if not (data / TRUTH_FILE).exists():
        generate(data, scale, seed)
    return data


def plain_copy(data, folder, *left_out):
    """A copy of a synthetic retailer that any checkout can read: it has no truth, and only one setting."""
    shutil.copytree(data, folder, ignore=shutil.ignore_patterns(TRUTH_FILE, *left_out), dirs_exist_ok=True)
    (folder / SETTINGS_FILE).write_text("synthetic: true\n")
    return folder


def timed(function, *arguments):
    started = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - started, result


def gigabytes(process):
    """The memory of a process and all that it started. Pages that they share count once, where the system says so."""
    infos = [each.memory_full_info() for each in (process, *process.children(recursive=True))]
    return sum(getattr(info, "pss", info.rss) for info in infos) / 1e9


@contextmanager
def peak_memory():
    """Yields a list that has this process's gigabytes at the start, and gains them every few seconds."""
    seen, done = [gigabytes(psutil.Process())], threading.Event()

    def watch():
        while not done.wait(3):
            with suppress(psutil.Error):
                seen.append(gigabytes(psutil.Process()))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield seen
    finally:
        done.set()
        watcher.join()


def measured(process, output):
    """The seconds and the peak memory of a command that has just started, and the JSON that it writes to `output`.

    Memory is the resident memory of all its processes together.
    """
    started, peak, watched = time.perf_counter(), 0, psutil.Process(process.pid)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (watched, *watched.children(recursive=True))))
        time.sleep(0.2)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return {"seconds": time.perf_counter() - started, "gigabytes": peak / 1e9, "result": json.loads(output.read_text())}


def run_flow(command, scale, seed=0, *flags, home="home"):
    """A command's JSON, seconds and peak memory over all its processes. It runs once; delete bench/ to run it anew."""
    data = retailer(scale, seed)
    record = data.parent / f"{'-'.join((command, *flags))}.json"
    if not record.exists():
        output = record.with_suffix(".out")
        with output.open("w") as file:
            arguments = [*SHIPCAST, command, str(data), "--json", *flags]
            process = subprocess.Popen(arguments, stdout=file, env=environment(data, home))
            record.write_text(json.dumps(measured(process, output)))
    return json.loads(record.read_text())


def environment(data, home="home"):
    """Each retailer has a SHIPCAST_HOME of its own, and no outside server."""
    local = {
        name: value for name, value in os.environ.items() if name not in ("MLFLOW_TRACKING_URI", "PREFECT_API_URL")
    }
    return local | {"SHIPCAST_HOME": str(data.parent / home)}


def champion(scale):
    """The tables, and the oracle that `retrain` makes of them."""
    result = run_flow("retrain", scale)["result"]
    data = retailer(scale)
    return data, data.parent / "home" / "artifacts" / result["run_id"] / "artifacts" / "model"


def show(title, columns, rows):
    print(f"\n{title}\n\n{TextTable.of(columns, rows).markdown()}", flush=True)


def keep(name, figures):
    (FOLDER / f"{name}.json").write_text(json.dumps(figures, indent=1, default=float))


def show_machine():
    cpu, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        cpu = next((line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line), cpu)
    memory = psutil.virtual_memory().total / 2**30
    print(f"{cpu}, {os.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}", flush=True)
