"""`make bench-forecast`: the default oracle against fair opponents, on real deliveries. See docs/results.md.

In each window the default oracle is what a weekly run would serve. Its opponents are the paper's classifier and the
lookup table, and the better of the two counts. `--design` scores the windows that the models were designed on.
"""

import json
import sys

import loky
import numpy as np

from benchmarks import paper_classifier
from benchmarks.common import FOLDER, keep, show, show_machine
from benchmarks.windows import DESIGN, REPORT, score, windows
from shipcast.backtest.experiment import run_studies
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.holdout import choose_holdout
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.trainer import Trainer
from shipcast.jobs import ONE_THREAD, run_here
from shipcast.reporting.tables import TextColumn
from shipcast.settings import Backtest, Settings

SETTINGS = Settings(backtest=Backtest(methods=("expected",)))
FORECASTS = {
    "paper": "paper's classifier",
    "lookup": "lookup",
    "default": "default",
    "standard": "default at standard effort",
}


def papers_scores(window):
    """They take minutes and do not depend on our models, so they are kept until bench/ is deleted."""
    file = FOLDER / "paper-classifier" / f"{window.name}-{window.cut}.json"
    if not file.exists():
        oracle = paper_classifier.train(window.workspace().all_parcels().unpack(), window.cut, SETTINGS)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(score(oracle, window.test_parcels())))
    return json.loads(file.read_text())


def weekly_run(workspace, settings, families):
    """Tunes, chooses and fits as `retrain` does. Returns the oracles of `families`, and that of the winner."""
    holdout = choose_holdout(workspace.parcels(), workspace.cut, settings)
    trainer = Trainer.on(workspace, settings)
    if holdout is None:
        winner, configs = settings.training.families[0], trainer.search(run_here).configs
    else:
        evaluation = evaluate_on_holdout(workspace, holdout, settings, run_here)
        winner, configs = run_studies(workspace, evaluation, ["methods"], settings, run_here).winner, evaluation.configs
    files = trainer.fit(run_here, configs, {winner, *families}, with_means=False).oracles
    return {family: load_oracle(file) for family, file in files.items()}, winner


def score_window(window):
    workspace, parcels = window.workspace(), window.test_parcels()
    oracles, winner = weekly_run(workspace, SETTINGS, ["lookup"])
    longer, its_winner = weekly_run(workspace, SETTINGS.with_effort("standard"), [])
    served = {"lookup": oracles["lookup"], "default": oracles[winner], "standard": longer[its_winner]}
    scores = {"paper": papers_scores(window)} | {name: score(oracle, parcels) for name, oracle in served.items()}
    crps = {name: each["crps"] for name, each in scores.items()}
    gains = {f"{name}_gain": 1 - crps[name] / min(crps["paper"], crps["lookup"]) for name in ("default", "standard")}
    row = {"data": window.name, "cut": str(window.cut), "parcels": parcels.height, "winner": winner}
    print(f"Scored {window.name} at {window.cut}", file=sys.stderr, flush=True)
    return row | crps | gains | {"scores": scores}


def show_windows(rows):
    columns = (
        *(TextColumn("data", "data"), TextColumn("cut", "cut"), TextColumn("parcels", "parcels", ",")),
        *(TextColumn(name, title, ".3f") for name, title in FORECASTS.items() if name != "standard"),
        TextColumn("winner", "default is"),
        TextColumn("default_gain", "under the better opponent", ".1%"),
        TextColumn("standard_gain", "at standard effort", ".1%"),
    )
    show("CRPS in days", columns, rows)
    means = []
    for data in dict.fromkeys(row["data"] for row in rows):
        own = [row for row in rows if row["data"] == data]
        for name, title in FORECASTS.items():
            mean = {key: np.mean([row["scores"][name][key] for row in own]) for key in own[0]["scores"][name]}
            gains = [row[f"{name}_gain"] for row in own if f"{name}_gain" in row]
            if gains:
                mean |= {"gain": np.mean(gains), "worst": min(gains)}
            means.append({"data": data, "forecast": title, **mean})
    columns = (
        *(TextColumn("data", "data"), TextColumn("forecast", "forecast")),
        *(TextColumn("gain", "CRPS under the better opponent", ".1%"), TextColumn("worst", "worst window", ".1%")),
        TextColumn("pinball_0.95", "pinball 0.95", ".3f"),
        *(
            TextColumn("late_calibration_error", "error of P(late)", ".1%"),
            TextColumn("coverage", "95% coverage", ".1%"),
        ),
    )
    show("Means over windows", columns, means)


def main():
    show_machine()
    pool = loky.get_reusable_executor(env=ONE_THREAD)
    chosen = windows(DESIGN if "--design" in sys.argv else REPORT)
    if missing := sorted({window.name for window in chosen if not window.data.is_dir()}):
        print(f"Skipped {', '.join(missing)}: set SHIPCAST_REAL_DATA to a folder that has them. See docs/results.md.")
    if rows := list(pool.map(score_window, [window for window in chosen if window.name not in missing])):
        keep("forecast", rows)
        show_windows(rows)


if __name__ == "__main__":
    main()
