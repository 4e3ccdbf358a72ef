"""The first release, from git history, with the champion that it trains on today's synthetic retailer."""

import io
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import FOLDER, SHIPCAST, environment
from shipcast.synthetic.truth import TRUTH_FILE

COMMIT = "7a014fe"


def first_release(data):
    """The environment in which SHIPCAST is that release. The first call for a retailer trains its champion."""
    source = FOLDER / COMMIT
    if not source.exists():
        archive = subprocess.run(["git", "archive", COMMIT], cwd=Path(__file__).parents[1], capture_output=True)
        if archive.returncode:
            raise SystemExit(f"This clone lacks the commit {COMMIT}. Run `git fetch --unshallow`.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(source, filter="data")
    variables = environment(data, f"home-{COMMIT}") | {"PYTHONPATH": str(source / "src")}
    if not (record := data.parent / f"retrain-{COMMIT}.json").exists():
        with tempfile.TemporaryDirectory() as tables:  # That release cannot read today's file of the truth.
            shutil.copytree(data, tables, ignore=shutil.ignore_patterns(TRUTH_FILE), dirs_exist_ok=True)
            command = [*SHIPCAST, "retrain", tables, "--json"]
            record.write_bytes(subprocess.run(command, env=variables, stdout=subprocess.PIPE, check=True).stdout)
    return variables
