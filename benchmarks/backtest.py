"""The paper's experiment at its scale, and the oracle against the synthetic truth. See docs/results.md."""

import json
import os
from datetime import date
from pathlib import Path

from benchmarks.common import FOLDER, run_flow, show, show_machine
from benchmarks.forecast import WINDOWS, evaluate_at
from shipcast.backtest.experiment import chosen_studies, run_studies
from shipcast.backtest.result import BacktestResult
from shipcast.jobs import run_here
from shipcast.reporting.tables import TextColumn
from shipcast.settings import Settings

SEEDS = (0, 1, 2)
ORDERS = 5_000

# The paper's ten methods, counted by the baseline model that each would need.
BASELINE_PROBLEMS = {"expected": 2, "saa": 4, "robust-budget": 2, "robust-scenarios": 2}


def against_the_truth(name, backtest):
    rows = {row["label"]: row for row in backtest["methods"]}
    ours, papers = rows[f"expected ({backtest['winner']})"], rows["saa (classifier)"]
    return ours | {"retailer": name, "papers_share": papers["share_of_possible"], "papers_saving": papers["saving"]}


def on_real_data():
    """On the last window of the forecast benchmark for each set."""
    for name, cuts in WINDOWS.items():
        if (data := Path(os.environ.get("SHIPCAST_REAL_DATA", "")) / name).is_dir():
            workspace, evaluation = evaluate_at(data, date.fromisoformat(cuts[-1]))
            result = run_studies(workspace, evaluation, chosen_studies([], Settings()), Settings(), run_here)
            print(f"\n{name} as of {cuts[-1]}\n\n{result}")
        else:
            print(f"\nSkipped {name}: it is not under SHIPCAST_REAL_DATA.")


def main():
    show_machine()
    on_real_data()
    run_flow("retrain", "paper")  # so that the backtest's time is that of routing and simulating
    run = run_flow("backtest", "paper", 0, "--orders", str(ORDERS))
    findings = BacktestResult(**{name: run["result"][name] for name in BacktestResult.__dataclass_fields__})
    print(f"\n{findings.method_grid().markdown()}\n\n" + "\n".join([*findings.advice(), *findings.trust()]))
    print(f"\n{len(findings.studies['methods'])} methods: {run['seconds'] / 60:.1f} minutes, {run['gigabytes']:.1f} GB")
    if (file := FOLDER / "routing.json").exists():
        means = {
            row["method"]: row["baseline"] for row in json.loads(file.read_text())["solving"] if row["size"] == "all"
        }
        seconds = ORDERS * sum(count * means[method] for method, count in BASELINE_PROBLEMS.items()) / 2
        print(
            f"The baselines would need {seconds / 3600:.0f} hours on two cores: {seconds / run['seconds']:.0f} "
            "times as long."
        )

    rows = [
        against_the_truth(f"demo, seed {seed}", run_flow("retrain", "demo", seed)["result"]["backtest"])
        for seed in SEEDS
    ]
    titles = {
        "saving": "simulated saving",
        "true_saving": "true saving",
        "share_of_possible": "of the possible",
        "papers_saving": "C-SAA-CLF: simulated saving",
        "papers_share": "C-SAA-CLF: of the possible",
    }
    columns = (
        TextColumn("retailer", "retailer"),
        TextColumn("family", "oracle"),
        *(TextColumn(key, title, ".1%") for key, title in titles.items()),
    )
    show("`expected` against on-time-greedy", columns, [*rows, against_the_truth("paper, seed 0", run["result"])])


if __name__ == "__main__":
    main()
