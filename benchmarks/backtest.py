"""How steady the verdict is, backtests on real data, and every study at the paper's scale. See docs/results.md.

The runs take over an hour. Each is kept under bench/ once it has ended.
"""

import json

from benchmarks.common import FOLDER, retailer, run_flow, show, show_machine
from benchmarks.windows import REPORT, windows
from shipcast.backtest.business_case import BusinessCase
from shipcast.backtest.experiment import chosen_studies, run_studies
from shipcast.backtest.result import BacktestResult
from shipcast.backtest.studies import STUDIES
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.holdout import choose_holdout
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset
from shipcast.jobs import run_here
from shipcast.reporting.tables import TextColumn
from shipcast.settings import Settings, load_settings

ORDERS = 5_000
STANDARD = ("--effort", "standard")
"""The paper fits a model for each carrier on all its parcels, and this effort comes nearer to that than the default."""

# The paper's ten methods, counted by the baseline model that each would need.
BASELINE_PROBLEMS = {"expected": 2, "saa": 4, "robust-budget": 2, "robust-scenarios": 2}

VARIANTS = (
    ("quick", "blend", 0),
    ("quick", "blend", 1),
    ("standard", "blend", 0),
    ("quick", "forest", 0),
    ("quick", "lookup", 0),
)
"""Each is an effort, a family and a seed."""


def show_findings(title, findings):
    print(f"\n{title}\n\n" + "\n".join([*findings.advice(), *findings.trust()]))
    for table in (findings.score_grid(), findings.reality_grid(), findings.saving_grid()):
        print(f"\n{table.markdown()}")
    for name in findings.studies:
        axis = STUDIES[name].axis
        print(f"\n{name}\n\n{(findings.study_grid(name, axis) if axis else findings.method_grid(name)).markdown()}")


def show_run(title, run):
    fields = {name: run["result"][name] for name in BacktestResult.__dataclass_fields__}
    show_findings(title, BacktestResult(**fields | {"case": BusinessCase(**fields["case"])}))
    print(f"\n{run['seconds'] / 60:.1f} minutes, {run['gigabytes']:.1f} GB", flush=True)


def on_real_data():
    """On the last window of the forecast benchmark for each set."""
    settings = Settings()
    for window in {window.name: window for window in windows(REPORT)}.values():
        if window.data.is_dir():
            workspace = window.workspace()
            holdout = choose_holdout(workspace.parcels(), workspace.cut, settings)
            evaluation = evaluate_on_holdout(workspace, holdout, settings, run_here)
            findings = run_studies(workspace, evaluation, chosen_studies([], settings), settings, run_here)
            show_findings(f"{window.name} as of {window.cut}", findings)
        else:
            print(f"\nSkipped {window.name}: it is not under SHIPCAST_REAL_DATA.")


def verdicts(data, variants=VARIANTS):
    """The business case of one retailer under each variant of training. Its verdict should be the same in all."""
    base, rows = load_settings(None, data), []
    workspace = Workspace.create(data, read_dataset(data, base).tables, FOLDER / "cache", base)
    for effort, family, seed in variants:
        settings = base.with_overrides(
            training=base.training.with_overrides(effort=effort, families=[family], seed=seed),
            backtest=base.backtest.with_overrides(methods=["expected"], seed=seed),
        )
        holdout = choose_holdout(workspace.parcels(), workspace.cut, settings)
        evaluation = evaluate_on_holdout(workspace, holdout, settings, run_here)
        case = run_studies(workspace, evaluation, ["methods"], settings, run_here).case
        variant = {"effort": effort, "family": family, "seed": seed, "orders": case.orders, "switch": str(case.switch)}
        rows.append(variant | case.against[0])
    columns = (
        *(TextColumn(key, key) for key in ("effort", "family", "seed", "orders", "switch")),
        TextColumn("saving", "saving", ".1%", interval="saving_ci"),
        TextColumn("cash_a_year", "cash a year", ",.0f", interval="cash_a_year_ci"),
        TextColumn("on_time_before", "on time today", ".1%"),
        TextColumn("on_time", "with shipcast", ".1%"),
    )
    show("The verdict under other models of one retailer", columns, rows)


def main():
    show_machine()
    verdicts(retailer("demo"))
    on_real_data()
    show_run("The paper's experiment", run := run_flow("backtest", "paper", 0, "--orders", str(ORDERS), *STANDARD))
    if (file := FOLDER / "routing.json").exists():
        means = {
            row["method"]: row["baseline"] for row in json.loads(file.read_text())["solving"] if row["size"] == "all"
        }
        seconds = ORDERS * sum(count * means[method] for method, count in BASELINE_PROBLEMS.items()) / 2
        print(
            f"The baselines would need {seconds / 3600:.0f} hours on two cores: {seconds / run['seconds']:.0f} "
            "times as long."
        )
    show_run("Every study at the paper's scale", run_flow("backtest", "paper", 0, "--study", "all", *STANDARD))
    show_run("The demo at full effort", run_flow("backtest", "demo", 0, "--effort", "full"))


if __name__ == "__main__":
    main()
