"""Checkouts of shipcast whose commands can be timed, each with a champion of its own."""

import hashlib
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.common import champion, environment, plain_copy


@dataclass(frozen=True)
class Checkout:
    """A checkout's folder, its Python, and the environment that names its SHIPCAST_HOME."""

    folder: Path
    python: Path
    variables: dict[str, str]

    def start(self, *arguments, **options):
        """Starts a `shipcast` command. PYTHONPATH selects the source, even if the .venv was copied from elsewhere."""
        variables = self.variables | {"PYTHONPATH": str(self.folder / "src"), "PYTHONUNBUFFERED": "1"}
        return subprocess.Popen([self.python, "-m", "shipcast", *arguments], env=variables, **options)


def this_checkout(scale):
    """The checkout that holds this file, with the champion that the other benchmarks use."""
    data, _ = champion(scale)
    return Checkout(Path(__file__).parents[1], Path(sys.executable), environment(data))


def python_of(folder):
    """The Python that `make install` put in a checkout."""
    python = folder / ".venv" / "bin" / "python"
    if not python.exists() or not (folder / "src" / "shipcast").is_dir():
        raise SystemExit(f"{folder} is not an installed checkout of shipcast. Run `make install` in one.")
    return python


def other_checkout(folder, data):
    """Another checkout, with its own champion for the retailer in `data`. That is trained on the first call."""
    name = f"{folder.name}-{hashlib.sha256(bytes(folder)).hexdigest()[:8]}"
    checkout = Checkout(folder, python_of(folder), environment(data, f"home-{name}"))
    record = data.parent / f"retrain-{name}.json"
    if not record.exists():
        record.write_bytes(train(checkout, data))
    return checkout


def train(checkout, data):
    """Runs `retrain`, and returns its JSON."""
    with tempfile.TemporaryDirectory() as tables:
        plain_copy(data, Path(tables))
        with checkout.start("retrain", tables, "--json", stdout=subprocess.PIPE) as process:
            result = process.stdout.read()
    if process.returncode:
        raise SystemExit(f"`retrain` failed in {checkout.folder}. Its error is above.")
    return result
