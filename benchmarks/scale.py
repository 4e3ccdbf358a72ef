"""Time and memory of `validate` and `retrain` on long histories. See docs/performance.md."""

import argparse
import shutil
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import polars as pl

from benchmarks.checkouts import Checkout, python_of
from benchmarks.common import FOLDER, environment, keep, measured, plain_copy, retailer, show, show_machine
from shipcast.ingest.clean import hide_from
from shipcast.reporting.tables import TextColumn
from shipcast.storage import atomic_write
from shipcast.synthetic.generate import build_with_hindsight
from shipcast.synthetic.scales import DAYS, FIRST_DAY

COPIES = 100
"""So many copies of the demo's history have six million lines."""
LONG_DAYS = 180
HERE = Path(__file__).parents[1]
COLUMNS = (
    TextColumn("what", "what"),
    TextColumn("lines", "lines", ","),
    TextColumn("seconds", "seconds", ",.0f"),
    TextColumn("gigabytes", "peak GB", ".1f"),
    TextColumn("time_ratio", "time beside the first", ".2f"),
    TextColumn("memory_ratio", "memory beside the first", ".2f"),
)


def six_million_lines():
    """The demo with COPIES of each order, as CSV."""
    file = plain_copy(retailer("demo"), FOLDER / "six-million" / "data", "shipments.*") / "shipments.csv"
    if not file.exists():
        lines = pl.read_csv(retailer("demo") / file.name, infer_schema=False)
        with atomic_write(file) as draft, draft.open("wb") as output:
            for copy in range(COPIES):
                lines.with_columns(pl.col("order_id") + f"-{copy}").write_csv(output, include_header=not copy)
    return file.parent


def half_a_year():
    """The paper-scale retailer, whose four weeks are repeated backwards until they fill LONG_DAYS days."""
    file = FOLDER / "half-a-year" / "data" / "shipments.parquet"
    shutil.copytree(retailer("paper"), file.parent, ignore=shutil.ignore_patterns(file.name), dirs_exist_ok=True)
    if not file.exists():
        lines, cut = build_with_hindsight("paper", 0)[0]["shipments"], FIRST_DAY + timedelta(DAYS)
        periods = (
            lines.with_columns(
                pl.col("ordered_at", "promised_date", "delivered_at") - timedelta(days_back),
                pl.col("order_id") + f"-{days_back}",
            ).filter(pl.col("ordered_at").dt.date() >= cut - timedelta(LONG_DAYS))
            for days_back in reversed(range(0, LONG_DAYS, DAYS))
        )
        with atomic_write(file) as draft:
            pl.concat(hide_from(period, cut) for period in periods).write_parquet(draft)
    return file.parent


def run(command, data, folder=HERE):
    """What `measured` gives for a command of the checkout in `folder`. Its home is new, so it reuses nothing."""
    python = Path(sys.executable) if folder == HERE else python_of(folder)
    with tempfile.TemporaryDirectory(dir=data.parent) as home, Path(home, "output.json").open("w") as output:
        checkout = Checkout(folder, python, environment(data, home))
        with checkout.start(command, data, "--json", stdout=output) as process:
            return measured(process, Path(output.name))


def report(name, title, rows):
    for row in rows:
        row["time_ratio"] = row["seconds"] / rows[0]["seconds"]
        row["memory_ratio"] = row["gigabytes"] / rows[0]["gigabytes"]
    show(title, COLUMNS, rows)
    keep(f"scale-{name}", rows)


def validate(other):
    data, rows = six_million_lines(), []
    for folder in filter(None, (other, HERE)):
        row = run("validate", data, folder)
        what = "this checkout" if folder == HERE else folder.name
        rows.append(row | {"what": what, "lines": row["result"]["tables"]["shipments"]["rows"]})
    report("validate", "`validate` on the demo's history, repeated", rows)


def retrain():
    rows = []
    for days, data in ((DAYS, retailer("paper")), (LONG_DAYS, half_a_year())):
        lines = pl.scan_parquet(data / "shipments.parquet").select(pl.len()).collect().item()
        rows.append(run("retrain", data) | {"what": f"{days} days", "lines": lines})
    report("retrain", "`retrain` at the paper's volume", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("validate", "retrain"), help="run only this part")
    parser.add_argument("--beside", type=Path, help="a checkout in which `make install` has run, to validate with too")
    arguments = parser.parse_args()
    show_machine()
    if arguments.part != "retrain":
        validate(arguments.beside and arguments.beside.resolve())
    if arguments.part != "validate":
        retrain()


if __name__ == "__main__":
    main()
