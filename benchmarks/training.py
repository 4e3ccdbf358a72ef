"""Time and memory of `retrain` and `refresh`, beside the paper's way of training."""

import tempfile
import time
from dataclasses import replace
from datetime import timedelta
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
from shipcast.synthetic.scales import DAYS, FIRST_DAY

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


def retrain_and_refresh(scale):
    """A retraining without the last day, and the refresh that adds it, in a home of their own."""
    yesterday = str(FIRST_DAY + timedelta(DAYS - 1))
    weekly, daily = (
        run_flow("retrain", scale, 0, "--as-of", yesterday, home="daily"),
        run_flow("refresh", scale, home="daily"),
    )
    assert daily["result"]["promoted"], daily["result"]["reason"]
    return {
        "scale": scale,
        "parcels": daily["result"]["training"]["parcels"],
        "retrain": weekly["seconds"],
        "retrain_memory": weekly["gigabytes"],
        "refresh": daily["seconds"],
        "refresh_memory": daily["gigabytes"],
        "ratio": daily["seconds"] / weekly["seconds"],
    }


def main():
    show_machine()
    rows = [retrain_and_refresh(scale) for scale in ("demo", "paper")]
    columns = [TextColumn("scale", "scale"), TextColumn("parcels", "parcels", ",")]
    for flow in ("retrain", "refresh"):
        columns += [TextColumn(flow, f"`{flow}`, s", ".0f"), TextColumn(f"{flow}_memory", "peak GB", ".1f")]
    show("Each command, all of it", [*columns, TextColumn("ratio", "ratio", ".2f")], rows)
    paper = the_papers_way(retailer("paper"))
    print(
        f"\nThe paper's way: {paper['seconds']:.0f} s on {paper['parcels']:,} parcels, so "
        f"{paper['scaled'] / 120:.0f} minutes on two "
        f"cores. Ours takes {rows[-1]['retrain'] / (paper['scaled'] / 2):.1%} of that."
    )
    keep("training", {"ours": rows, "paper": paper})


if __name__ == "__main__":
    main()
