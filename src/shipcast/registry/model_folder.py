"""Writes an oracle's files as an MLflow model that can be loaded on a machine without shipcast."""

import os
import shutil
import tempfile
import zipfile
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

import pandas as pd
from mlflow.models import ModelSignature
from mlflow.pyfunc import save_model
from mlflow.types.schema import Array, ColSpec, DataType, Map, Schema
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from shipcast.registry.names import FILES, Part

_PACKAGE = Path(__file__).parents[1]
_EXAMPLE = {
    "order_id": "000123",
    "carrier": "ground",
    "ordered_at": "2026-09-01 10:00",
    "promised_date": "2026-09-04",
    "origin_zip": "07030",
    "destination_zip": "60601",
    "weight_kg": 1.2,
}
_OUTPUTS: dict[str, DataType | Array | Map] = {
    **dict.fromkeys(("order_id", "location", "carrier"), DataType.string),
    **dict.fromkeys(("mean", "p_early", "p_on_the_day", "p_late"), DataType.double),
    **dict.fromkeys(("low", "median", "high"), DataType.long),
    "flags": Array(DataType.string),
    "error": DataType.string,
    "deviation": Map(DataType.double),
}


def write_model(folder: Path, files: Mapping[Part, Path]) -> None:
    """Makes `folder`, with the model's files, signature, input example, pinned requirements and shipcast's source."""
    # The signature names no inputs. MLflow would refuse Polars frames, and drop each column that the signature
    # does not list, such as a weight in pounds, where shipcast reads many headers and types.
    outputs = Schema([ColSpec(kind, name, required=False) for name, kind in _OUTPUTS.items()])
    with tempfile.TemporaryDirectory() as scratch:
        copies = [shutil.copy(file, Path(scratch, FILES[part])) for part, file in files.items()]
        save_model(
            str(folder),
            python_model=str(Path(__file__).with_name("entry.py")),
            artifacts={Path(copy).stem: str(copy) for copy in copies},
            signature=ModelSignature(outputs=outputs),
            input_example=pd.DataFrame([_EXAMPLE]),
            pip_requirements=_pinned_requirements(),
        )
    _write_source(folder / "shipcast.zip")


def _write_source(file: Path) -> None:
    """Archives the package for `entry.py`. In a checkout `flows` and `tasks` are symbolic links."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for folder, _, _ in os.walk(_PACKAGE, followlinks=True):
            for source in Path(folder).glob("[!.]*.py"):
                archive.write(source, source.relative_to(_PACKAGE.parent))


def _pinned_requirements() -> list[str]:
    """Returns the installed version of each package that shipcast needs, directly or not.

    shipcast itself is left out, as its name could resolve to an unrelated package on an index.
    """
    pins: dict[str, str] = {}
    seen: set[tuple[str, str]] = set()
    waiting = {("shipcast", ""), ("shipcast", "world")}
    while waiting:
        name, extra = waiting.pop()
        seen.add((name, extra))
        try:
            installed = distribution(name)
        except PackageNotFoundError:  # The model was trained without it.
            continue
        pins[name] = installed.version
        for needed in map(Requirement, installed.requires or ()):
            if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                waiting |= {(canonicalize_name(needed.name), each) for each in ("", *needed.extras)} - seen
    return [f"{name}=={version}" for name, version in sorted(pins.items()) if name != "shipcast"]
