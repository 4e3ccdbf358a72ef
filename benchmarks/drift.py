"""Measures how often the drift alarm sounds in clean synthetic weeks, and how often it catches a real delay."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from multiprocessing import get_context
from os import environ
from pathlib import Path

import polars as pl

from benchmarks.common import keep, show, show_machine
from shipcast.forecast.evaluation.drift import measure_drift
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.hyperparameters import default_config
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.workspace import Workspace
from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import read_dataset
from shipcast.jobs import ONE_THREAD, run_here
from shipcast.reporting.tables import TextColumn
from shipcast.settings import Settings
from shipcast.synthetic.generate import build
from shipcast.synthetic.scales import DAYS, FIRST_DAY
from tests import faults

SETTINGS = Settings(synthetic=True)
RETAILERS = [*(("demo", seed, 4) for seed in (1, 2)), *(("tiny", seed, 8) for seed in range(1, 9))]
"""Each retailer's scale, seed and number of weeks."""
DELAYED_SHARES = (0.3, 1.0)
"""To measure the alarm's power, these shares of the largest carrier's orders of the week take one day longer."""


def weeks_of(scale, seed, count):
    """Trains a champion at its default hyperparameters each week, and measures its drift over the next."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, frame in build(scale, seed, DAYS + 7 * count, calm=True)[0].items():
            frame.write_parquet(folder / f"{name}.parquet")
        tables = read_dataset(folder, SETTINGS).tables
        history = tables["shipments"]
        largest = history["carrier"].mode()[0]

        def known(shipments, cut):
            return Workspace.create(folder, tables | {"shipments": hide_from(shipments, cut)}, folder / "cache")

        for week in range(count):
            cut = FIRST_DAY + timedelta(days=DAYS - 7 * (week + 1))
            end = cut + timedelta(days=7)
            trainer = Trainer.on(known(history, cut), SETTINGS)
            oracles = trainer.fit(run_here, {"": default_config()}, SETTINGS.training.families, False).oracles
            for share in (0.0, *DELAYED_SHARES):
                after = known(faults.delayed(history, largest, cut, end, 1, share), end)
                for family, file in oracles.items():
                    champion = load_oracle(file)
                    rows += [
                        {"scale": scale, "seed": seed, "week": week, "family": family, "delayed": share}
                        | row
                        | {"is_flagged": row["carrier"] in champion.changed}
                        for row in measure_drift(champion, after.parcels(), after.cut)
                        if not share or row["carrier"] == largest
                    ]
    return rows


def main():
    show_machine()
    environ.update(ONE_THREAD)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        rows = [row for rows in pool.map(weeks_of, *zip(*RETAILERS, strict=True)) for row in rows]
    keep("drift", rows)
    clean = pl.col("delayed") == 0
    weeks = (
        pl.DataFrame(rows, infer_schema_length=None)
        .group_by("scale", "family", "seed", "week")
        .agg(
            false=pl.col("moved").filter(clean).any(),
            flagged=pl.col("is_flagged").filter(clean).any(),
            **{f"{share:.0%}": pl.col("moved").filter(delayed=share).any() for share in DELAYED_SHARES},
        )
    )
    table = weeks.group_by("scale", "family").agg(pl.col(pl.Boolean).sum(), weeks=pl.len())
    columns = [
        *(TextColumn(name, name) for name in ("scale", "family")),
        TextColumn("weeks", "weeks", "d"),
        TextColumn("false", "with a false alarm", "d"),
        TextColumn("flagged", "with a needless `recent_change`", "d"),
        *(TextColumn(f"{share:.0%}", f"caught, with {share:.0%} a day slower", "d") for share in DELAYED_SHARES),
    ]
    show("The drift alarm on synthetic weeks", columns, table.sort("scale", "family").to_dicts())


if __name__ == "__main__":
    main()
