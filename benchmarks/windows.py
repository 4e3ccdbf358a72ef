"""The windows of real deliveries on which forecasts are scored.

A window trains on the 180 days before its cut, as they were known then. It scores the parcels that were ordered in the
14 days from the cut and arrived in the end.
"""

import os
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import FOLDER
from shipcast.domain.deviations import Deviations
from shipcast.forecast import scores
from shipcast.forecast.outcomes import Outcomes
from shipcast.history.parcels import enrich, to_columns, to_parcels
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset
from shipcast.settings import Settings

DESIGN = {
    "olist": "2017-07-03 2017-08-07 2017-09-04 2017-10-02 2017-11-06 2017-12-04 2017-12-18 2018-01-08 2018-02-05 "
    "2018-02-19 2018-03-12 2018-04-16 2018-05-14 2018-06-18 2018-07-16",
    "trucks": "2019-05-13 2019-09-16 2019-11-11 2019-12-09 2020-01-06 2020-07-13 2020-07-27 2020-08-10",
    "pickup": "2017-09-04 2017-12-04 2018-01-08 2018-03-05 2018-05-07 2018-07-02 2018-09-03 2018-11-05",
}
"""The cuts on which the models were designed."""
REPORT = {
    "olist": "2017-10-16 2017-11-20 2018-01-22 2018-03-26 2018-04-30 2018-05-28 2018-07-02 2018-07-30",
    "trucks": "2019-10-14 2019-10-28 2019-11-25 2019-12-23 2020-01-20 2020-06-01 2020-06-15 2020-06-29",
    "pickup": "2019-01-07 2019-03-04 2019-05-06 2019-07-01 2019-09-02 2019-11-04 2019-12-02",
}
"""The cuts that are reported. They were fixed before any was scored, and share no test day with a design window.

They are Olist's remaining fortnights from October 2017, those of trucks with 200 trips or more before its export ends,
and for pickup the first Monday of every other month of 2019, and of December.
"""

DAYS = np.arange(-70, 71)


@dataclass(frozen=True)
class Window:
    name: str
    cut: date

    @property
    def data(self):
        return Path(os.environ.get("SHIPCAST_REAL_DATA", "")) / self.name

    def known(self):
        shipments = read_dataset(self.data, Settings(), self.cut).tables["shipments"]
        return shipments.filter(pl.col("ordered_at").dt.date() >= self.cut - timedelta(days=180))

    def workspace(self):
        return Workspace.create(self.data, {"shipments": self.known()}, FOLDER / "windows")

    def test_parcels(self):
        parcels = to_parcels(enrich(read_dataset(self.data, Settings()).tables["shipments"], {}))
        in_window = pl.col("ordered_at").dt.date().is_between(self.cut, self.cut + timedelta(days=13))
        return parcels.filter(in_window).drop_nulls("delivered_at")


def windows(cuts):
    return [Window(name, date.fromisoformat(cut)) for name, each in cuts.items() for cut in each.split()]


def score(oracle, parcels):
    """The scores of `scores.summarise`, with forecasts and outcomes folded into DAYS."""
    forecast = oracle.forecast(to_columns(parcels)).deviations
    folded = np.zeros((len(forecast), len(DAYS)))
    np.add.at(folded.T, np.clip(forecast.days, DAYS[0], DAYS[-1]) - DAYS[0], forecast.probabilities.T)
    outcomes = Outcomes.of_parcels(parcels, date.max)
    return scores.summarise(
        Deviations(DAYS, folded), outcomes._replace(deviation=np.clip(outcomes.deviation, DAYS[0], DAYS[-1]))
    )
