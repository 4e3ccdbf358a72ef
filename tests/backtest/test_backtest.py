import csv
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shipcast import Order, Shipcast
from shipcast.backtest import replay
from shipcast.backtest.arms import SimulatorConfig
from shipcast.backtest.experiment import chosen_studies, run_studies
from shipcast.backtest.historical_load import LOAD_COLUMNS, HistoricalState
from shipcast.backtest.inputs import BacktestInputs
from shipcast.backtest.lanes import lane_rows
from shipcast.backtest.metrics import OrderResults, ratio
from shipcast.backtest.panel import WEIGHTS, Panel, fit_judges
from shipcast.backtest.penalties import search_penalties
from shipcast.backtest.perturbations import perturb
from shipcast.backtest.replay import route_sample
from shipcast.backtest.report import summary_markdown, write_report
from shipcast.backtest.selection import choose_family
from shipcast.backtest.studies import ArmFactory
from shipcast.backtest.volume import Volume
from shipcast.domain.deviations import Deviations
from shipcast.enums import METHODS, STUDIES
from shipcast.errors import ShipcastError
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.flags import Flag
from shipcast.forecast.holdout import Holdout, choose_holdout
from shipcast.forecast.store import load_oracle
from shipcast.history.parcels import to_columns
from shipcast.jobs import run_here
from shipcast.network.orders import to_orders
from shipcast.routing.router import Router
from shipcast.scorecard.card import Scorecard
from shipcast.scorecard.judging import Judged
from shipcast.settings import Routing, Settings
from tests.support import START, history, network_of, small_demand_samples, workspace_of, write_tables

pytestmark = pytest.mark.slow


def changing(settings, **backtest):
    return settings.with_overrides(backtest=settings.backtest.with_overrides(**backtest))


@pytest.fixture(scope="module")
def orders_file(tmp_path_factory):
    return tmp_path_factory.mktemp("backtest") / "orders.parquet"


@pytest.fixture(scope="module")
def findings(workspace, evaluation, settings, orders_file):
    settings = changing(settings, what_if={"without_carriers": ["regional-1"]})
    with small_demand_samples():
        return run_studies(workspace, evaluation, chosen_studies(["all"], settings), settings, run_here, orders_file)


def series(findings, study, label, column):
    return [row[column] for row in findings.studies[study] if row["label"].startswith(label)]


def test_every_study_runs_and_the_method_table_has_the_papers_ten_rows(findings):
    rows = findings.studies["methods"]
    assert set(findings.studies) == set(STUDIES)
    assert {row["method"] for row in rows} == {*METHODS, "as-shipped"}
    assert len({row["paper_name"] for row in rows} - {None}) == 10
    assert [rows[0][name] for name in ("method", "objective", "worst_case", "fulfilment", "lateness")] == [
        "greedy",
        1,
        1,
        1,
        1,
    ]
    for row in rows:
        assert row["saving"] == pytest.approx(
            row["saving_freight"] + row["saving_consolidation"] + row["saving_lateness"]
        )


def test_the_table_can_be_recomputed_from_the_saved_orders(findings, orders_file):
    saved = (
        pl.read_parquet(orders_file)
        .filter(world=SimulatorConfig().key, replay=False, what_if=False)
        .filter(pl.col("set_discount").is_null())
    )

    def costs(routing):
        rows = saved.filter(terms=routing).sort("order_id")
        paid = rows.select(pl.sum_horizontal("fixed", "shipping", "discount", "fees")).to_numpy()
        return paid + 10 * rows["late_days"].to_numpy() + 0.1 * rows["early_days"].to_numpy()

    ours, greedy = costs('{"method":"pto"}'), costs('{"method":"greedy"}')
    row = next(row for row in findings.studies["methods"] if row["method"] == "pto")
    assert ours.shape == (40, 50)
    assert (row["objective"], row["worst_case"]) == pytest.approx(
        (ours.mean() / greedy.mean(), ours.max(axis=1).mean() / greedy.max(axis=1).mean())
    )


def test_methods_that_choose_alike_meet_the_same_deliveries(findings, orders_file):
    lone = pl.read_parquet(orders_file).filter(parcels=1, replay=False, what_if=False)
    groups = lone.group_by("order_id", "world", "route").agg(
        pl.len(), pl.col("late_days").cast(pl.List(pl.Int32)).n_unique()
    )
    assert groups["len"].max() > 5
    assert groups["late_days"].max() == 1


def test_knowing_the_truth_is_the_most_that_can_be_saved(findings):
    shares = {row["label"]: row["share_of_possible"] for row in findings.studies["methods"]}
    assert (shares.pop("expected (truth)"), shares["on-time-greedy"]) == (pytest.approx(1), 0)
    assert max(shares.values()) < 1


def test_the_studies_move_the_way_that_they_must(findings):
    paid = series(findings, "frontier", "expected", "fulfilment_cost")
    assert paid[0] == min(paid) < paid[-1]
    assert np.all(np.diff(series(findings, "discount", "expected", "fulfilment_cost")) < 0)
    assert np.all(np.diff(series(findings, "late-bias", "expected", "on_time")) < 0)
    today, changed = (row for row in findings.studies["what-if"] if row["method"] == "on-time-greedy")
    assert today["orders"] == changed["orders"] == findings.orders - changed["unroutable"]
    assert changed["saving_freight"] < today["saving_freight"] == 0


def test_what_if_leaves_the_carrier_out(findings, orders_file):
    used = pl.read_parquet(orders_file).group_by("what_if").agg(pl.col("route").str.contains("by regional-1").any())
    assert dict(used.rows()) == {False: True, True: False}


def test_a_rate_card_at_twice_the_price_doubles_shipping(workspace, evaluation, settings, tmp_path):
    workspace.tables()["rates"].drop("row").with_columns(pl.col("price") * 2).write_csv(tmp_path / "new.csv")
    settings = changing(settings, methods=["expected"], what_if={"rates": tmp_path / "new.csv"})
    run_studies(workspace, evaluation, chosen_studies([], settings), settings, run_here, tmp_path / "orders.parquet")
    rows = pl.read_parquet(tmp_path / "orders.parquet").filter(
        label="on-time-greedy", world=SimulatorConfig().key, parcels=1
    )
    same = rows.filter(what_if=False).join(rows.filter(what_if=True), ["order_id", "route"])
    assert same.height > 5
    assert same["shipping_right"].to_list() == pytest.approx((2 * same["shipping"]).to_list())
    assert same["late_days_right"].equals(same["late_days"])
    with pytest.raises(ShipcastError, match="carrier nobody"):
        run_studies(
            workspace, evaluation, ["methods"], changing(settings, what_if={"without_carriers": ["nobody"]}), run_here
        )


@small_demand_samples()
def test_a_replay_keeps_each_days_capacity_where_independent_orders_pass_it(workspace, evaluation, settings, tmp_path):
    tables, capacity = workspace.tables(), 95
    tables["locations"] = tables["locations"].with_columns(
        capacity=pl.when(location_type="store").then(0).otherwise(capacity), cutoff_time=pl.lit(None, pl.Int64)
    )
    tight = type(workspace).create(workspace.source, tables, tmp_path)
    settings = changing(settings, methods=["expected"], orders=50, single_items=True, realisations=2)
    settings = settings.with_overrides(routing=settings.routing.with_overrides(max_wait_days=0))
    one_family = replace(evaluation, crps={"hazard": 1.0})
    file = tmp_path / "orders.parquet"
    found = run_studies(tight, one_family, ["methods", "replay"], settings, run_here, file)
    days = tables["shipments"].select("order_id", day=pl.col("ordered_at").dt.date()).unique()
    replayed = pl.read_parquet(file).filter(label="expected (hazard)", world=SimulatorConfig().key, replay=True)
    parcels = replayed.filter(peak=False).join(days, "order_id").explode("locations", "parcel_units")
    load = parcels.group_by("policy", "day", "locations").agg(pl.col("parcel_units").sum())
    assert load["day"].n_unique() > 1
    busiest = dict(load.group_by("policy").agg(pl.col("parcel_units").max()).rows())
    assert max(busiest[policy] for policy in ("in turn", "look-ahead", "wave")) <= capacity < busiest["independent"]
    orders = {(row["x"]): row["orders"] for row in found.studies["replay"] if row["method"] == "expected"}
    assert list(orders) == [
        "independent",
        "in turn",
        "look-ahead",
        "wave",
        "in turn, peak",
        "look-ahead, peak",
        "wave, peak",
    ]
    assert 100 < orders["in turn"] < orders["in turn, peak"]
    assert replayed.filter(policy="wave")["seconds"].median() > 0


def test_a_backtest_meets_the_load_that_the_history_recorded(retailer, workspace, settings):
    network, shipments = network_of(retailer, settings), workspace.tables()["shipments"].head(1_500)
    state, compared = HistoricalState(network, shipments.select(LOAD_COLUMNS)), 0
    alone = shipments.filter(pl.len().over("order_id") == 1, pl.len().over("ordered_at") == 1)
    decisions = Router(None, Routing(method="greedy")).route(to_orders(alone), state, independent=True)
    for line, decision in zip(alone.iter_rows(named=True), decisions, strict=True):
        quote = decision.cache.quote
        rows = quote.priced.capacity_row[quote.offers.location == network.location_index[line["location"]]]
        assert quote.is_load_known[rows].all()
        assert set(quote.priced.supply.capacity[rows]) == {line["open_capacity"]}
        compared += line["ordered_at"].hour >= 19  # past every cut-off
    assert compared > 50


def test_a_backtest_plans_as_the_api_does_in_the_same_state(findings, orders_file, retailer, workspace, evaluation):
    api = Shipcast.load(retailer, model=str(evaluation.trained.oracles["forest"]))
    shipments = workspace.tables()["shipments"]
    routes = (
        pl.read_parquet(orders_file)
        .filter(label="expected (forest)", terms="{}", world=SimulatorConfig().key, replay=False, what_if=False)
        .filter(pl.col("set_discount").is_null())
    )
    network = network_of(retailer)
    capacity = dict(zip(network.locations.names, network.capacity.tolist(), strict=True))
    shipments = shipments.with_columns(handover=network.calendars.schedule(to_columns(shipments)).handover_day)
    compared = 0
    for order_id, route in routes.select("order_id", "route").rows():
        lines = shipments.filter(order_id=order_id)
        at, promised, destination = lines.select("ordered_at", "promised_date", "destination_zip").row(0)
        if at.hour < 16:  # before every cut-off, so today's open capacity is all there is to tell
            earlier = shipments.filter(pl.col("ordered_at") < at, handover=lines["handover"][0])
            load = dict(earlier.group_by("location").agg(pl.col("quantity").sum()).rows())
            order = Order(
                order_id=order_id,
                lines=lines.select("sku", "quantity").to_dicts(),
                ordered_at=at,
                promised_date=promised,
                destination_zip=destination,
            )
            plan = api.route(order, open_capacity={name: room - load.get(name, 0) for name, room in capacity.items()})
            parcels = [f"{parcel.location} by {parcel.carrier}" for parcel in plan.parcels]
            # A request cannot tell the load of a later day, so a wait may be shared out between the days otherwise.
            alike = set if "waits for" in str(plan.notes) else list
            assert alike(parcels) == alike(route.split("; "))
            compared += 1
    assert compared > 15


def backtest_of(shipments, folder, **routing):
    settings = Settings(
        routing=routing,
        training={"effort": "quick", "trials": 1, "families": ["hazard"]},
        backtest={"orders": 30, "methods": ["greedy"]},
    )
    workspace = workspace_of(shipments, folder, settings)
    holdout = choose_holdout(workspace.parcels(), workspace.cut, settings)
    evaluation = evaluate_on_holdout(workspace, holdout, settings, run_here)
    return run_studies(workspace, evaluation, chosen_studies([], settings), settings, run_here)


def test_road_distances_give_no_saving_between_two_warehouses_in_one_zip(tmp_path):
    rates = "carrier,max_weight_kg,max_distance_km,price,transit_days\nground,5,50,4,1\nground,5,,9,1"
    write_tables(tmp_path, rates=rates)
    places = {"origin_zip": "80202", "destination_zip": "80302", "distance_km": 60.0}  # 40 km as the crow flies
    shipments = history([0] * 900, sku="X", weight_kg=1.0, location=np.array(["A", "B"] * 450), **places)
    result = backtest_of(shipments, tmp_path, late_penalty=0)
    assert result.studies["methods"][0]["saving_vs_shipped"] == pytest.approx(0, abs=0.01)


def test_a_backtest_infers_no_price_transit_or_stock_from_the_held_out_days(tmp_path):
    later = np.arange(900) >= 750
    shipments = history(
        np.where(later, 3, 0), sku="X", location=np.where(later, "B", "A"), ship_cost=np.where(later, 1.0, 5.0)
    )
    workspace = workspace_of(shipments, tmp_path)
    holdout = Holdout(START.date() + timedelta(days=50), START.date() + timedelta(days=57))
    network = BacktestInputs.build(workspace, holdout, {}, Settings()).open().network(False, None)
    assert (set(network.cards.sheets.band_price), set(network.cards.sheets.band_transit)) == ({5.0}, {4.0})
    assert [network.locations.names[at] for at in network.inventory.location] == ["A"]


def test_the_business_case_is_on_all_orders_and_keeps_cash_apart_from_the_penalty(findings, workspace):
    case, orders = findings.case, workspace.all_parcels()["order_id"].n_unique()
    assert case.orders_a_year == round(orders / 28 * 365)
    assert [row["label"] for row in case.against] == ["as-shipped", "quoted"]
    assert [row["label"] for row in case.steps] == [
        *("as-shipped", "quoted", "lookup", f"expected ({findings.winner})"),
        *("expected (truth at the cut)", "expected (truth)"),
    ]
    shipped = next(row for row in findings.studies["methods"] if row["method"] == "as-shipped")
    assert case.steps[0]["cash"] < 0.9 * shipped["fulfilment_cost"]  # The method table has multi-item orders only.
    for row in (*case.against, *case.steps, *case.penalties):
        yearly = case.orders_a_year * (row["cash_before"] + row["penalty_before"])
        assert row["cash_a_year"] + row["penalty_a_year"] == pytest.approx(row["saving"] * yearly, abs=1e-6)
    assert max(case.steps, key=lambda row: row["true_saving"])["label"] == "expected (truth)"
    assert min(case.steps, key=lambda row: row["cash"])["cash"] < case.steps[0]["cash"]
    assert sum(row["share"] for row in case.carriers) == pytest.approx(1)
    assert sum(row["units_a_year"] for row in case.carriers) == pytest.approx(0, abs=1e-6)
    assert len(str(findings).splitlines()) <= 10


def test_a_carrier_is_not_blamed_for_parcels_that_left_late(tmp_path):
    """All take their two days, but those from B take four. A third leave three days late, and miss the promise."""
    waits, from_b = np.arange(900) % 3 == 0, np.arange(900) % 10 == 0
    rows = history(3 * waits + 2 * from_b, lead=2, location=np.where(from_b, "B", "A"), transit_days=2, days=40)
    rows = rows.with_columns(shipped_at=pl.col("ordered_at") + pl.duration(days=pl.Series(3 * waits)))
    judged = Judged.of_workspace(workspace_of(rows, tmp_path), Settings())
    whole, worst = lane_rows(Scorecard.of(judged), judged)
    assert (whole["lane"], worst["lane"]) == ("all lanes", "B to anywhere")
    assert [whole["on_time"], whole["recent_on_time"], worst["on_time"]] == pytest.approx([0.9, 0.9, 0], abs=0.02)
    assert whole["days_late"] == 2


def test_an_interval_holds_the_panels_disagreement(findings, orders_file):
    factory = ArmFactory(Routing(time_limit=2.0, gap=0.01), METHODS, [], "forest", False)
    ours, today = factory.arm("quoted"), factory.arm("on-time-greedy")
    saved = pl.read_parquet(orders_file)
    agreed = saved.with_columns(
        pl.concat_arr([f"expected_{side}_days"] * 3).alias(f"panel_{side}_days") for side in ("late", "early")
    )
    (saving, wide), (same, narrow) = (
        OrderResults(frame, factory).saving(ours, today, SimulatorConfig()) for frame in (saved, agreed)
    )
    assert saving == same
    assert wide > narrow > 0
    weighted = saved.filter(world=SimulatorConfig().key)["panel_late_days"].to_numpy() @ list(WEIGHTS.values())
    assert weighted == pytest.approx(saved.filter(world=SimulatorConfig().key)["expected_late_days"].to_numpy())


def test_the_simulator_has_no_cautious_prior(workspace, evaluation, settings, oracles):
    judges, _ = fit_judges(workspace, evaluation.holdout, False, settings, run_here)
    usual = workspace.parcels().unpack().filter(carrier="regional-1").tail(100)
    untried = to_columns(usual.with_columns(transit_days=12))
    assert (oracles["hazard"].forecast(untried).flags & Flag.UNSUPPORTED).all()
    assert not (Panel.load(judges).forecast(untried).flags & Flag.UNSUPPORTED).any()


def test_chunking_changes_no_figure_and_finished_chunks_are_reused(workspace, evaluation, settings, monkeypatch):
    settings, pending = changing(settings, methods=["saa", "cvar"]), []

    def counting(stage, jobs):
        pending.append((stage, sum(not job.output.exists() for job in jobs)))
        return run_here(stage, jobs)

    def table():
        rows = run_studies(workspace, evaluation, ["methods", "frontier"], settings, counting).studies["methods"]
        return [row | {"milliseconds": 0} for row in rows]

    whole = table()
    monkeypatch.setattr(replay, "CHUNK", 7)
    assert table() == whole
    pending_before = len(pending)
    max(workspace.folder.glob("backtest-*.parquet"), key=lambda file: file.stat().st_mtime).unlink()
    assert table() == whole
    assert [count for stage, count in pending if stage == "Routing"][:2] == [1, 6]
    assert sum(count for _, count in pending[pending_before:]) == 1


def test_the_simulator_knows_the_held_out_week_alone_and_the_oracles_none_of_it(
    findings, workspace, evaluation, oracles
):
    simulators = [load_oracle(file) for file in workspace.folder.glob("*/oracle-logistic-*.zip")]
    week = evaluation.holdout.of(workspace.parcels().unpack())
    assert [set(each.preprocessing.encoder.labels["location"]) for each in simulators] == [set(week["location"])]
    assert {oracle.preprocessing.cut for oracle in oracles.values()} == {evaluation.holdout.start}
    real, simulated = (row["late_share"] for row in findings.real_parcels[:2])
    assert simulated == pytest.approx(real, abs=0.02)


def test_real_deliveries_veto_a_family_whatever_the_simulator_says(workspace, evaluation, settings, findings):
    for sound in ("forest", "classifier"):
        scores = dict.fromkeys(evaluation.crps, 1.0) | {sound: 0.7}
        chosen = run_studies(
            workspace,
            replace(evaluation, crps=scores),
            ["methods", "frontier"],
            changing(settings, methods=["expected"]),
            run_here,
        )
        assert chosen.winner == sound


@pytest.mark.parametrize(
    ("families", "table_crps", "table_pays", "winner"),
    [
        (("lookup", "blend", "hazard"), 0.97, 0.5, "blend"),
        (("hazard", "blend", "lookup"), 0.97, 0.5, "hazard"),
        (("blend", "lookup"), 0.85, 1.5, "blend"),
        (("blend", "lookup"), 0.85, 0.5, "lookup"),
        (("forest", "lookup"), 0.97, 1.5, "lookup"),
    ],
)
def test_only_clear_evidence_replaces_the_default_family(
    families, table_crps, table_pays, winner, findings, orders_file
):
    factory = ArmFactory(Routing(time_limit=2.0, gap=0.01), METHODS, families, families[0], False)
    share = pl.when(arm=factory.arm("expected", "lookup").key).then(table_pays).otherwise(1)
    results = OrderResults(pl.read_parquet(orders_file).with_columns(pl.col("shipping", "discount") * share), factory)
    crps = dict.fromkeys(families, 1.0) | {"lookup": table_crps}
    assert choose_family(crps, results, factory, 0.02)[0] == winner


def test_the_work_that_is_spared_changes_no_result(findings, orders_file, workspace, evaluation, settings):
    """That is the hazard model where it is the blend, and the orders that two late penalties plan alike."""
    judges, _ = fit_judges(workspace, evaluation.holdout, False, settings, run_here)
    inputs = BacktestInputs.build(workspace, evaluation.holdout, evaluation.trained.oracles | judges, settings)
    places, routed = dict(inputs.open().lines.select("order_id", "sampled").rows()), []

    def route(arm, order_ids=places):
        routed.append(len(order_ids))
        orders = sorted(places[each] for each in order_ids)
        return route_sample(inputs, {arm: [SimulatorConfig()]}, "", run_here, orders=orders).drop("seconds")

    arm = ArmFactory(Routing(time_limit=2.0, gap=0.01), METHODS, ["hazard"], "hazard", False).arm("expected")
    own, saved = route(arm), pl.read_parquet(orders_file).filter(arm=arm.key, world=SimulatorConfig().key)
    assert_frame_equal(own, saved.select(own.columns))
    tried = search_penalties(arm, own, lambda results: results["late_units"].sum() <= own["late_units"].sum(), route)
    assert 0 < min(routed) < inputs.orders / 2
    for other, results in tried.items():
        assert_frame_equal(results.sort("order_id"), route(other).sort("order_id"))


def test_a_year_is_at_the_rate_of_the_last_orders_though_deliveries_go_on(tmp_path):
    workspace = workspace_of(history(np.arange(1_200) % 45), tmp_path)
    holdout = Holdout(START.date() + timedelta(days=50), START.date() + timedelta(days=57))
    volume = Volume.of(replace(workspace, cut=START.date() + timedelta(days=100)), holdout, Settings().training)
    assert (volume.a_year, volume.held_out) == (20 * 365, 140)
    assert [volume.holdout_days_for(orders) for orders in (141, 1_000)] == [14, None]


def test_with_no_prices_methods_are_compared_on_timeliness(tmp_path):
    rng = np.random.default_rng(0)
    usual, better = (
        history(rng.choice([0, 2], 900, p=[0.6, 0.4]), "usual"),
        history(rng.choice([0, 2], 600, p=[0.95, 0.05]), "better"),
    )
    findings = backtest_of(usual.vstack(better), tmp_path)
    assert any("timeliness alone" in line for line in findings.assumptions)
    assert (findings.recommendation["switch"], findings.recommendation["fulfilment"]) == (True, None)
    assert findings.recommendation["objective"] < 0.3
    assert write_report(findings, "history", tmp_path / "report").exists()
    assert "cash is not known" in findings.headline()
    assert not any("0.00" in line for line in findings.advice())

    by_chance = findings.recommendation | {"saving": 0.001, "saving_ci": 0.05, "unsupported_share": 3.99}
    unsure = replace(findings, recommendation=by_chance, studies={"methods": [by_chance]})
    assert "399%" not in " ".join([*unsure.trust(), unsure.saving_grid().markdown()])


def test_the_interval_covers_the_true_ratio_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1_000):
        baseline = rng.gamma(4, 5, 200)
        share, half_width = ratio(0.8 * baseline + rng.normal(0, 3, 200), baseline)
        covered += abs(share - 0.8) <= half_width
    assert 925 <= covered <= 975


def test_late_bias_as_the_paper_defines_it():
    biased = perturb(SimulatorConfig(late_bias=1.0), None, Deviations.from_mappings([{0: 0.8, 1: 0.2}]), 0)
    assert biased.probabilities[0] == pytest.approx([0.8 / 1.2, 0.4 / 1.2])


def test_the_report_stands_alone_and_users_text_stays_text(findings, tmp_path):
    hostile = '<script>alert("x")</script> [a](http://example.invalid)'
    rows = [row | {"label": "=1+1"} for row in findings.studies["size"]]
    findings = replace(
        findings,
        assumptions=[hostile],
        studies=findings.studies | {"size": rows},
        scorecard=replace(findings.scorecard, notes=[hostile]),
        case=replace(findings.case, what_if=findings.case.what_if | {"change": f"`{hostile}`"}),
        distributions=[row | {"carrier": r"$\\x$"} for row in findings.distributions],
    )
    page = write_report(findings, hostile, tmp_path).read_text()
    assert (
        page.index("Synthetic data")
        < page.index("shipcast would have spent")
        < page.index("<img")
        < page.index("Assumptions")
        < page.index("Each carrier")
        < page.index('id="methods"')
    )
    assert "<script" not in page
    assert [source[:5] for source in re.findall(r'(?:src|href)="([^"#][^"]*)', page)] == ["data:"] * (len(STUDIES) + 2)
    assert not re.search(r"<script|\]\(|http://", summary_markdown(findings))
    with (tmp_path / "studies" / "size" / "table.csv").open() as file:
        assert {row["label"] for row in csv.DictReader(file)} == {"'=1+1"}
