"""Part of `make bench-forecast`: the default oracle and the backtest against the synthetic truth, on all orders.

The models were designed on the demo's seeds 10 to 17. See docs/results.md.
"""

import loky

from benchmarks.common import FOLDER, keep, retailer, show
from shipcast.backtest.experiment import run_studies
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.holdout import choose_holdout
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset
from shipcast.jobs import ONE_THREAD, run_here
from shipcast.reporting.tables import TextColumn
from shipcast.settings import Backtest, Settings

SEEDS = (0, 1, 2)
SETTINGS = Settings(synthetic=True, backtest=Backtest(methods=("expected",), orders=2_000, single_items=True))


def against_the_truth(seed):
    data = retailer("demo", seed)
    workspace = Workspace.create(data, read_dataset(data, SETTINGS).tables, FOLDER / "windows")
    holdout = choose_holdout(workspace.parcels(), workspace.cut, SETTINGS)
    evaluation = evaluate_on_holdout(workspace, holdout, SETTINGS, run_here)
    result = run_studies(workspace, evaluation, ["methods"], SETTINGS, run_here)
    steps = [{"seed": seed, **row} for row in result.case.steps[1:]]
    families = [{"seed": seed, **row} for row in result.studies["methods"] if row["method"] == "expected"]
    return {"seed": seed, "winner": result.winner, **result.case.truth}, steps, families


def main():
    rows, steps, families = zip(*loky.get_reusable_executor(env=ONE_THREAD).map(against_the_truth, SEEDS), strict=True)
    keep("truth", {"model": rows, "steps": steps, "families": families})
    seed = TextColumn("seed", "seed", "d")
    shares = {
        "share_of_possible": "share of the truth's saving",
        "share_of_knowable": "of that of the truth at the cut",
        "forecast_late": "P(late) of chosen parcels",
        "true_late": "true",
        "saving": "true saving",
    }
    columns = (
        *(seed, TextColumn("winner", "oracle")),
        *(TextColumn(key, title, ".1%") for key, title in shares.items()),
        TextColumn("simulated_saving", "the backtest's", ".1%", interval="simulated_saving_ci"),
    )
    show("The default oracle against quoted", columns, rows)
    savings = (TextColumn("saving", "simulated", ".1%", interval="saving_ci"), TextColumn("true_saving", "true", ".1%"))
    for title, table in (("Savings against what was shipped", steps), ("Savings against on-time-greedy", families)):
        show(title, (seed, TextColumn("label", "method"), *savings), [row for each in table for row in each])


if __name__ == "__main__":
    main()
