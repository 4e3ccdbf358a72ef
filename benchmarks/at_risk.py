"""`make bench-at-risk`: how good the forecasts of open parcels are, and how quick. See docs/results.md.

On each morning that is scored, the default family has been fitted untuned on all that was known by then. The parcels
are those that were open then and arrived in the end. `--design` scores Olist's design windows, and the arguments
`olist`, `synthetic` and `speed` choose some of the parts.
"""

import shutil
import sys
from datetime import timedelta

import numpy as np
import polars as pl

from benchmarks.common import FOLDER, keep, show, show_machine, timed
from benchmarks.windows import DAYS, DESIGN, REPORT, windows
from shipcast.forecast import scores
from shipcast.forecast.outcomes import Outcomes
from shipcast.forecast.progress import Progress
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.hyperparameters import default_config
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.parcels import PARCEL, enrich, to_columns, to_parcels
from shipcast.history.repair import OBSERVED_UNTIL
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset
from shipcast.jobs import run_here
from shipcast.reporting.tables import TextColumn
from shipcast.risk.assessment import find_at_risk_in
from shipcast.risk.open_parcels import MISSED_SCANS, OpenParcels
from shipcast.settings import Settings, load_settings
from shipcast.synthetic.generate import generate

DAYS_BEFORE_THE_END = (18, 16, 14)
"""The synthetic mornings. Nearly all of their parcels arrive before the history ends."""
OPEN_PARCELS = 200_000
BINS = (0.05, 0.2, 0.5, 0.8, 0.999)


def fitted(workspace, settings):
    trained = Trainer.on(workspace, settings).fit(run_here, {"": default_config()}, ["blend"], with_means=False)
    return load_oracle(trained.oracles["blend"])


def forecasts(workspace, oracle, day, ended):
    """A row for each parcel that is open as `day` begins and has arrived among the parcels `ended`."""
    found = OpenParcels.of(workspace.lines(), workspace.all_parcels().unpack(), workspace.cut, day)
    arrivals = ended.select(*PARCEL, "delivered_at").drop_nulls("delivered_at")
    parcels = found.parcels.drop("delivered_at").join(arrivals, PARCEL, nulls_equal=True, maintain_order="left")
    columns, until = to_columns(parcels), parcels[OBSERVED_UNTIL].cast(pl.Datetime("us"))
    promised, calendars = columns["promised_date"].astype(np.int64), oracle.preprocessing.encoder.calendars

    def given(shipped_at, missed):
        return oracle.forecast_open(columns, Progress.of(columns, shipped_at, until, missed, calendars))

    remaining = given(parcels["shipped_at"], parcels[MISSED_SCANS].to_numpy())
    unscanned = given(parcels["shipped_at"].clear(parcels.height), np.ones(parcels.height))
    at_order = oracle.forecast(columns).deviations
    outcomes = Outcomes.of_parcels(parcels.drop(OBSERVED_UNTIL), day.max)
    outcomes = outcomes._replace(deviation=outcomes.deviation.clip(DAYS[0], DAYS[-1]))
    compared = {"order": at_order, "unscanned": unscanned.deviations(promised), "crps": remaining.deviations(promised)}
    return pl.DataFrame(
        {
            **{name: scores.crps(each.within(DAYS[0], DAYS[-1]), outcomes) for name, each in compared.items()},
            "p_late": remaining.late(promised),
            "p_late_at_order": at_order.late(),
            "nearness": -promised,
            "late": outcomes.deviation > 0,
            "covered": promised + outcomes.deviation <= remaining.quantile(0.9),
        }
    )


def in_top_tenth(rows, by):
    """The share of the late parcels that are in the top tenth. Those that tie at its edge count in proportion."""
    places = rows.height / 10 - (rows[by].rank("min", descending=True) - 1)
    share = (places / rows.select(pl.len().over(by)).to_series()).clip(0, 1)
    return (share * rows["late"]).sum() / rows["late"].sum()


def summarise(rows):
    mean = rows.mean().row(0, named=True)
    return {
        "parcels": rows.height,
        "gain": 1 - mean["crps"] / mean["order"],
        "unscanned_gain": 1 - mean["unscanned"] / mean["order"],
        **{name: mean[name] for name in ("p_late", "late", "covered")},
        "error": abs(mean["p_late"] - mean["late"]),
        **{f"top_{by}": in_top_tenth(rows, by) for by in ("p_late", "nearness", "p_late_at_order")},
    }


def show_mornings(title, mornings):
    """`mornings` has the `forecasts` of each day."""
    rows = [{"day": str(day), **summarise(each)} for day, each in mornings.items()]
    rows.append({"day": "mean", **pl.DataFrame(rows).drop("day").mean().row(0, named=True)})
    titles = {
        "gain": "CRPS under the order's",
        "unscanned_gain": "without handovers",
        "p_late": "mean P(late)",
        "late": "late",
        "error": "error",
        "covered": "in by latest_date",
        "top_p_late": "late ones in the top tenth",
        "top_nearness": "by the nearest promise",
        "top_p_late_at_order": "by the order's forecast",
    }
    shares = (TextColumn(name, text, ".1%") for name, text in titles.items())
    show(title, (TextColumn("day", "day"), TextColumn("parcels", "parcels", ",.0f"), *shares), rows)
    everyone = pl.concat(mornings.values())
    bins = everyone.group_by(bin=pl.Series(np.searchsorted(BINS, everyone["p_late"])))
    columns = (
        TextColumn("len", "parcels", ","),
        *(TextColumn(name, titles[name], ".1%") for name in ("p_late", "late")),
    )
    show("By risk", columns, bins.agg(pl.len(), pl.col("p_late", "late").mean()).sort("bin").to_dicts())
    return rows


def on_olist():
    chosen = [window for window in windows(DESIGN if "--design" in sys.argv else REPORT) if window.name == "olist"]
    if not chosen[0].data.is_dir():
        print("Skipped olist: set SHIPCAST_REAL_DATA to a folder that has it. See docs/results.md.")
        return None
    ended, mornings = to_parcels(enrich(read_dataset(chosen[0].data, Settings()).tables["shipments"], {})), {}
    for window in chosen:
        workspace = window.workspace()
        mornings[window.cut] = forecasts(workspace, fitted(workspace, Settings()), window.cut, ended)
    return show_mornings("Olist's open parcels", mornings)


def demo(release):
    """A synthetic retailer's folder, and its settings."""
    data = FOLDER / "at-risk" / release
    if not data.exists():
        generate(data, "demo", 0, release=release)
    return data, load_settings(None, data)


def workspace_on(data, settings, day=None):
    return Workspace.create(data, read_dataset(data, settings, day).tables, FOLDER / "at-risk" / "cache", settings)


def on_synthetic():
    figures = {}
    for release in ("at_once", "to_promise"):
        data, settings = demo(release)
        whole, mornings = workspace_on(data, settings), {}
        for day in (whole.cut - timedelta(days) for days in DAYS_BEFORE_THE_END):
            workspace = workspace_on(data, settings, day)
            mornings[day] = forecasts(workspace, fitted(workspace, settings), day, whole.all_parcels().unpack())
        figures[release] = show_mornings(f"A synthetic retailer with the release {release}", mornings)
    return figures


def speed():
    """The demo's open parcels, repeated under other ids, beside its delivered ones. The quickest of three runs."""
    data, settings = demo("at_once")
    oracle, many = fitted(workspace_on(data, settings), settings), data.with_name("many")
    shutil.copytree(data, many, dirs_exist_ok=True)
    lines = pl.read_csv(data / "shipments.csv", infer_schema=False)
    still_open = lines.filter(pl.col("delivered_at").is_null())
    copies = range(OPEN_PARCELS // still_open.unique(PARCEL).height)
    repeated = (still_open.with_columns(pl.col("order_id") + f"-{copy}") for copy in copies)
    pl.concat([lines, *repeated]).write_csv(many / "shipments.csv")

    def run():
        reading, tables = timed(lambda: read_dataset(many, settings).tables)
        seconds, risks = timed(lambda: find_at_risk_in(tables, oracle, settings))
        alone, _ = timed(lambda: find_at_risk_in(tables, oracle, settings, max_rescues=0))
        writing, _ = timed(risks.to_csv)
        return {"parcels": risks.parcels.height, "reading": reading, "all": seconds + writing, "alone": alone + writing}

    row = pl.DataFrame([run() for _ in range(3)]).min().row(0, named=True)
    row |= {f"{name}_ratio": row[name] / row["reading"] for name in ("all", "alone")}
    columns = (
        *(TextColumn("parcels", "open parcels", ","), TextColumn("reading", "reading", ".2f")),
        *(TextColumn("all", "all the rest", ".2f"), TextColumn("all_ratio", "ratio", ".2f")),
        *(TextColumn("alone", "without rescues", ".2f"), TextColumn("alone_ratio", "ratio", ".2f")),
    )
    show("Seconds of at-risk on synthetic data", columns, [row])
    return row


def main():
    show_machine()
    parts = {"olist": on_olist, "synthetic": on_synthetic, "speed": speed}
    keep("at-risk", {name: parts[name]() for name in [name for name in parts if name in sys.argv] or parts})


if __name__ == "__main__":
    main()
