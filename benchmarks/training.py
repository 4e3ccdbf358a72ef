"""Time and memory of `retrain`, beside the paper's way of training. The figures stand in docs/performance.md."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.common import keep, retailer, run_flow, show, show_machine
from shipcast.forecast.families import BUDGETS, FAMILIES
from shipcast.forecast.families.classifiers import calibrate
from shipcast.forecast.training.prepare import prepare
from shipcast.forecast.training.tuning import tune
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset
from shipcast.reporting.tables import TextColumn
from shipcast.settings import load_settings

CARRIERS = 2
MIN_PARCELS = 2_000


def the_papers_way(data):
    """Core-seconds for its classifier and forest in its search spaces, with our trial count, on all parcels.

    They are timed on the smallest carriers that have MIN_PARCELS, and scaled by parcels.
    """
    settings = load_settings(None, data)
    budget, seconds = replace(BUDGETS["full"], trials=BUDGETS[settings.training.effort].trials), 0.0
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace.create(data, read_dataset(data, settings).tables, Path(scratch))
        history = prepare(workspace.all_parcels(), workspace.cut, workspace.tables(), settings)
        samples = sorted((each for each in history.samples.values() if len(each) >= MIN_PARCELS), key=len)[:CARRIERS]
        for at, sample in enumerate(samples):
            started = time.perf_counter()
            for name, fit in (
                ("xgboost", lambda *given: calibrate(FAMILIES["xgboost"], *given)),
                ("forest", FAMILIES["forest"].fit),
            ):
                fit(sample, tune(FAMILIES[name], sample, budget, 0, Path(scratch, f"{name}-{at}.log")).parameters, 0)
            seconds += time.perf_counter() - started
    timed = sum(map(len, samples))
    return {"parcels": timed, "seconds": seconds, "scaled": seconds * len(history.everyone) / timed}


def main():
    show_machine()
    runs = {scale: run_flow("retrain", scale) for scale in ("demo", "paper")}
    rows = [
        {
            "scale": scale,
            "parcels": run["result"]["training"]["parcels"],
            "minutes": run["seconds"] / 60,
            "memory": run["gigabytes"],
        }
        for scale, run in runs.items()
    ]
    columns = (
        TextColumn("scale", "scale"),
        TextColumn("parcels", "parcels", ","),
        TextColumn("minutes", "minutes", ".1f"),
        TextColumn("memory", "peak GB", ".1f"),
    )
    show("`retrain`, all of it", columns, rows)
    paper = the_papers_way(retailer("paper"))
    print(
        f"\nThe paper's way: {paper['seconds']:.0f} s on {paper['parcels']:,} parcels, so "
        f"{paper['scaled'] / 120:.0f} minutes on two "
        f"cores. Ours takes {runs['paper']['seconds'] / (paper['scaled'] / 2):.1%} of that."
    )
    keep("training", {"ours": rows, "paper": paper})


if __name__ == "__main__":
    main()
