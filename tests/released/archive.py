"""The archive of a release: its SHIPCAST_HOME, the tables that it ran on, and the answers that it gave."""

import json
import re
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

HOME_MARK = "@HOME@"
"""Stands in the archive for the folder that it is unpacked into, since MLflow stores absolute paths."""


def pack(folder, archive):
    """Leaves out what docs/operations.md says needs no backup, the figures, and a model's copy of the source."""
    with closing(sqlite3.connect(folder / "home" / "mlflow.db")) as database:
        (folder / "mlflow.sql").write_text("\n".join(database.iterdump()))
    files = [file for file in folder.rglob("*") if not file.is_relative_to(folder / "home")]
    files += folder.glob("home/artifacts/**/*")
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_LZMA) as packed:
        for file in sorted(files):
            if file.is_dir() or file.suffix in (".png", ".html", ".pyc") or file.name == "shipcast.zip":
                continue
            content = file.read_bytes()
            if file.suffix not in (".zip", ".parquet"):
                content = content.replace(bytes(folder), HOME_MARK.encode())
                content = re.sub(rb"shipcast @ file://\S+", b"shipcast @ file:///path/to/shipcast", content)
                content = re.sub(rb"(model_code_path: | uri: )/.*/", rb"\1", content)
            packed.writestr(str(file.relative_to(folder)), content)


def restore(release, folder):
    """Unpacks what a release stored into `folder`, and returns the answers that it gave."""
    with zipfile.ZipFile(Path(__file__).with_name(f"{release}.zip")) as archive:
        archive.extractall(folder)
    with closing(sqlite3.connect(folder / "home" / "mlflow.db")) as database:
        database.executescript((folder / "mlflow.sql").read_text().replace(HOME_MARK, str(folder)))
    return json.loads((folder / "answers.json").read_text())
