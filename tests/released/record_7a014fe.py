"""Records what release 7a014fe stores and answers, for later releases to be tested against.

Run it once with that release installed: `python -m tests.released.record_7a014fe 7a014fe.zip`. Never record a
release again. All the data in the archive is synthetic.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.released.archive import pack

SETTINGS = """\
version: 1
synthetic: true
training: {effort: quick, trials: 1, families: [FAMILY]}
backtest: {orders: 10, realisations: 2, methods: [expected]}
"""
ONE_FILE_COLUMNS = ("order_id", "carrier", "ordered_at", "promised_date", "delivered_at", "sku", "location")


def record(archive: Path, folder: Path) -> None:
    def shipcast(*arguments: object, home: str = "home") -> str:
        command = [sys.executable, "-m", "shipcast", *map(str, arguments)]
        env = os.environ | {"SHIPCAST_HOME": str(folder / home)}
        return subprocess.run(command, cwd=folder, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout

    def json_lines(*arguments: object) -> list[object]:
        return [json.loads(line) for line in shipcast(*arguments).splitlines()]

    shipcast("generate", "data", "--scale", "tiny")
    for family, as_of in (("blend", "2026-08-15"), ("hazard", "2026-08-24")):
        (folder / "data" / "shipcast.yaml").write_text(SETTINGS.replace("FAMILY", family))
        retrained = json.loads(shipcast("retrain", "data", "--as-of", as_of, "--json"))
    shipments = (folder / "data" / "shipments.csv").read_text().splitlines()
    (folder / "rows.csv").write_text("\n".join([shipments[0], *shipments[1::200]]) + "\n")

    # A history without quoted transit times, and the oracle that it gives.
    kept = [at for at, name in enumerate(shipments[0].split(",")) if name in ONE_FILE_COLUMNS]
    lines = (",".join(line.split(",")[at] for at in kept) for line in shipments)
    (folder / "unquoted.csv").write_text("\n".join(lines) + "\n")
    shipcast("retrain", "unquoted.csv", "--config", "data/shipcast.yaml", home="other")
    shutil.copy(next((folder / "other").rglob("oracle.zip")), folder / "unquoted-oracle.zip")
    shutil.rmtree(folder / "other")

    route = ("route", "data/orders.csv", "--data", "data", "--independent")
    answers = {
        "versions": json.loads(shipcast("models", "list", "--json")),
        "retrain": retrained,
        "validate": json.loads(shipcast("validate", "data", "--json")),
        "forecasts": {
            uri: json_lines("forecast", "rows.csv", "--json", "--model", uri)
            for uri in ("models:/shipcast-oracle/1", "models:/shipcast-oracle/2")
        },
        "unquoted": json_lines("forecast", "unquoted.csv", "--json", "--model", "unquoted-oracle.zip")[::200],
        "plans": {
            method: json_lines(*route, "--method", method, "--explain")
            for method in ("greedy", "on-time-greedy", "fewest-parcels", "expected")
        },
    }
    (folder / "answers.json").write_text(json.dumps(answers))
    pack(folder, archive)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]).resolve(), Path(scratch).resolve())
