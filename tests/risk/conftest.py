"""The shop of the docs, with a history in which one parcel in ten leaves a day late and one in ten travels slowly."""

import shutil
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.forecast.training.hyperparameters import default_config
from shipcast.forecast.training.trainer import Trainer
from shipcast.jobs import run_here
from shipcast.settings import Settings
from tests.support import ROOT, workspace_of, write_tables

TODAY = date(2026, 10, 21)  # a Wednesday
PARCEL = {
    "order_id": "open",
    "sku": "lamp",
    "quantity": 1,
    "location": "Cincinnati",
    "carrier": "ups",
    "service_level": "ground",
    "destination_zip": "10001",
    "ordered_at": datetime(2026, 10, 20, 10),
    "promised_date": date(2026, 10, 23),
    "shipped_at": None,
    "delivered_at": None,
}


def _history(count=2_400):
    rng, air = np.random.default_rng(0), np.arange(count) % 4 < 2
    ordered = np.busday_offset(TODAY, -50 + np.arange(count) * 49 // count)
    shipped = np.busday_offset(ordered, rng.geometric(0.9, count) - 1)
    delivered = np.busday_offset(shipped, 2 - air + rng.geometric(np.where(air, 0.98, 0.9)))

    def at(days, hour):
        return pl.Series(days).cast(pl.Datetime("us")) + timedelta(hours=hour)

    frame = pl.DataFrame([PARCEL] * count).with_columns(
        order_id=pl.int_range(count).cast(pl.String),
        location=pl.Series(["Cincinnati", "Atlanta"] * (count // 2)),
        service_level=pl.Series(np.where(air, "2nd day air", "ground")),
        ordered_at=at(ordered, 10),
        promised_date=pl.Series(np.busday_offset(ordered, rng.integers(3, 7, count))),
        shipped_at=at(shipped, 17),
        delivered_at=at(delivered, 14),
    )
    return frame.with_columns(pl.when(pl.col(name) < TODAY).then(name) for name in ("shipped_at", "delivered_at"))


HISTORY = _history()


def write_shop(folder, *parcels, history=HISTORY, **tables):
    """The shop's tables, and its history with some more `parcels`, each given by how it differs from PARCEL."""
    shutil.copytree(ROOT / "docs/examples/shop", folder, dirs_exist_ok=True)
    more = [pl.DataFrame([PARCEL | each]) for each in parcels]
    pl.concat([history, *more], how="diagonal_relaxed").write_parquet(folder / "shipments.parquet")
    return write_tables(folder, **tables)


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """The files of oracles that know the history up to TODAY, by family."""
    workspace = workspace_of(HISTORY, write_shop(tmp_path_factory.mktemp("shop")), as_of=TODAY)
    return Trainer.on(workspace, Settings()).fit(run_here, {"": default_config()}, ["hazard", "classifier"]).oracles
