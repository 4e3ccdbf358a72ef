"""`make bench-forecast`: rolling-origin scores on real deliveries. The figures stand in docs/results.md.

Each window is a weekly run as of its cut, on the 180 days before it: the families are tuned, the winner is chosen, and
all are fitted again. They are scored on the parcels ordered in the 14 days from the cut that arrived in the end.
"""

import os
import sys
from datetime import date, timedelta
from pathlib import Path

import loky
import numpy as np
import polars as pl

from benchmarks.common import FOLDER, keep, show, show_machine
from shipcast.backtest.experiment import chosen_studies, run_studies
from shipcast.data.dataset import read_dataset
from shipcast.data.parcels import to_columns, to_parcels
from shipcast.data.workspace import Workspace
from shipcast.domain.deviations import Deviations
from shipcast.forecast import scores
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.holdout import choose_holdout
from shipcast.forecast.outcomes import Outcomes
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.trainer import Trainer
from shipcast.jobs import ONE_THREAD, run_here
from shipcast.reporting.tables import TextColumn
from shipcast.settings import Backtest, Settings

# The models were designed on other windows, whose test days do not overlap these:
# olist 2017-07-03, 2017-10-02, 2018-01-08, 2018-04-16, 2018-06-18; trucks 2019-09-16, 2019-12-09, 2020-07-13.
WINDOWS = {
    "olist": (
        "2017-08-07",
        "2017-09-04",
        "2017-11-06",
        "2017-12-04",
        "2018-02-05",
        "2018-03-12",
        "2018-05-14",
        "2018-07-16",
    ),
    "trucks": ("2019-11-11", "2020-01-06", "2020-07-27", "2020-08-10"),
}
DAYS = np.arange(-70, 71)
FAMILIES = ("histogram", "classifier", "forest", "hazard", "blend", "default")
SETTINGS = Settings(backtest=Backtest(methods=("expected",)))


def on_common_days(forecast):
    folded = np.zeros((len(forecast), len(DAYS)))
    np.add.at(folded.T, np.clip(forecast.days, DAYS[0], DAYS[-1]) - DAYS[0], forecast.probabilities.T)
    return Deviations(DAYS, folded)


def plain_histogram(known, test):
    """Each carrier's delivered parcels as they are, or everyone's for a new carrier."""
    delivered = known.drop_nulls("delivered_at")
    day = np.clip(Outcomes.of_parcels(delivered, date.max).deviation, DAYS[0], DAYS[-1]) - DAYS[0]
    carriers = delivered["carrier"].to_numpy()
    counts = {
        name: np.bincount(day[carriers == name] if name in carriers else day, minlength=len(DAYS))
        for name in set(test["carrier"])
    }
    table = np.array([counts[name] for name in test["carrier"]])
    return Deviations(DAYS, table / table.sum(axis=1, keepdims=True))


def evaluate_at(data, cut):
    known = read_dataset(data, SETTINGS, cut).tables["shipments"]
    known = known.filter(pl.col("ordered_at").dt.date() >= cut - timedelta(days=180))
    workspace = Workspace.create(data, {"shipments": known}, FOLDER / "windows")
    return workspace, evaluate_on_holdout(
        workspace, choose_holdout(workspace.parcels(), workspace.cut, SETTINGS), SETTINGS, run_here
    )


def window(data, cut):
    workspace, evaluation = evaluate_at(data, cut)
    winner = run_studies(workspace, evaluation, chosen_studies([], SETTINGS), SETTINGS, run_here).winner
    files = (
        Trainer.on(workspace, SETTINGS)
        .fit(run_here, evaluation.configs, SETTINGS.training.families, with_means=False)
        .oracles
    )

    test = to_parcels(read_dataset(data, SETTINGS).tables["shipments"]).drop_nulls("delivered_at")
    test = test.filter(pl.col("ordered_at").dt.date().is_between(cut, cut + timedelta(days=13)))
    outcomes = Outcomes.of_parcels(test, date.max)
    outcomes = outcomes._replace(deviation=np.clip(outcomes.deviation, DAYS[0], DAYS[-1]))
    forecasts = {
        family: on_common_days(load_oracle(file).forecast(to_columns(test)).deviations)
        for family, file in files.items()
    }
    forecasts |= {"histogram": plain_histogram(workspace.parcels(), test), "default": forecasts[winner]}
    summaries = {family: scores.summarise(forecast, outcomes) for family, forecast in forecasts.items()}
    return {"data": data.name, "cut": str(cut), "parcels": test.height, "winner": winner, "scores": summaries}


def main():
    real = Path(os.environ.get("SHIPCAST_REAL_DATA", ""))
    if not all((real / name).is_dir() for name in WINDOWS):
        sys.exit("Skipped: set SHIPCAST_REAL_DATA to a folder with olist/ and trucks/. See docs/results.md.")
    show_machine()
    pool = loky.get_reusable_executor(env=ONE_THREAD)
    futures = [
        pool.submit(window, real / name, date.fromisoformat(cut)) for name, cuts in WINDOWS.items() for cut in cuts
    ]
    results = [future.result() for future in futures]
    keep("forecast", results)

    rows = [result | {family: result["scores"][family]["crps"] for family in FAMILIES} for result in results]
    rows = [row | {"gain": 1 - row["default"] / row["classifier"]} for row in rows]
    heads = (TextColumn("data", "data"), TextColumn("cut", "cut"), TextColumn("parcels", "parcels", ","))
    tail = (TextColumn("winner", "default is"), TextColumn("gain", "under the classifier", ".1%"))
    show("CRPS in days", (*heads, *(TextColumn(family, family, ".3f") for family in FAMILIES[:-1]), *tail), rows)

    means = []
    for name in (*WINDOWS, "all"):
        chosen = [result["scores"] for result in results if name in (result["data"], "all")]
        for family in ("classifier", "forest", "blend", "default"):
            mean = {score: np.mean([each[family][score] for each in chosen]) for score in chosen[0][family]}
            gains = [1 - each[family]["crps"] / each["classifier"]["crps"] for each in chosen]
            means.append(
                {
                    "data": name,
                    "family": family,
                    "gain": np.mean(gains),
                    "lost": sum(gain < 0 for gain in gains),
                    **mean,
                }
            )
    columns = (
        *(TextColumn("data", "data"), TextColumn("family", "family")),
        *(TextColumn("gain", "CRPS under the classifier", ".1%"), TextColumn("lost", "windows worse", "d")),
        *(TextColumn(f"pinball_{level}", f"pinball {level}", ".3f") for level in (0.95, 0.975)),
        *(
            TextColumn("late_calibration_error", "error of P(late)", ".1%"),
            TextColumn("coverage", "95% coverage", ".1%"),
        ),
    )
    show("Means over windows", columns, means)


if __name__ == "__main__":
    main()
