"""From the arms, through the log, to the result."""

import json
import resource
from dataclasses import replace
from datetime import timedelta

import polars as pl
import pytest

from shipcast.errors import ShipcastError
from shipcast.network.state import NetworkState
from shipcast.trial import writer
from shipcast.trial.analysis import analyse
from shipcast.trial.arms import ARMS, Trial, route_orders
from shipcast.trial.prediction import Prediction
from shipcast.trial.reader import Log
from shipcast.trial.records import Recorder
from shipcast.trial.report import write_report
from shipcast.trial.writer import DecisionLog
from tests.trial.world import LIVE_FROM, export_at

HALF = Trial(0.5, "quoted", "salt")
LATER = LIVE_FROM + timedelta(60)


def records(live, trial, orders):
    router, network, _ = live
    recorder = Recorder("expected", "1", {}, trial)
    return [
        recorder.record(each) for each in route_orders(router, trial, orders, NetworkState(network), independent=True)
    ]


def logged(folder, *lines):
    log = DecisionLog(folder)
    assert all(map(log.append, lines))
    return Log.read(folder)


def of_arm(log, arm):
    return pl.col("order_id").is_in(log.decisions.filter(arm=arm)["order_id"].implode())


def result_of(log, lines, cut=LATER, **changes):
    return analyse(log, replace(export_at(lines, cut), **changes))


def delayed(lines, which, days):
    return lines.with_columns(pl.col("delivered_at") + pl.when(which).then(timedelta(days)).otherwise(timedelta()))


def test_an_arm_follows_from_the_id_and_the_salt_and_stays_as_the_share_grows():
    def champions(share, salt="a"):
        return {at for at in range(10_000) if Trial(share, "quoted", salt).arm(f"A{at}") == "champion"}

    assert champions(0) == set() < champions(0.1) < champions(0.5) < champions(1) == set(range(10_000))
    assert len(champions(0.1)) == pytest.approx(1_000, abs=100)
    assert len(champions(0.5) & champions(0.5, "b")) == pytest.approx(2_500, abs=150)
    for share in (-0.1, 50, float("nan")):
        with pytest.raises(ShipcastError, match="between 0 and 1"):
            Trial(share, "quoted", "a")


@pytest.mark.parametrize(("share", "method"), [(0, "quoted"), (1, "expected")])
def test_only_the_plan_that_ships_uses_up_stock_and_capacity(live, share, method):
    router, network, orders = live
    states = NetworkState(network), NetworkState(network)
    routed = list(route_orders(router, Trial(share, "quoted", "a"), orders[:200], states[0]))
    alone = router.with_routing(method=method).route(orders[:200], states[1])
    assert [each.decision.plan.parcels for each in routed] == [each.plan.parcels for each in alone]
    assert states[0].drawn == states[1].drawn
    assert any(each.decision.plan.parcels != each.other.plan.parcels for each in routed)


def test_a_record_has_both_plans_and_no_address_beyond_the_postcode(live):
    order = replace(live[2][0], notes=("12 Elm Street",))
    plain, street = records(live, Trial(0.25, "quoted", "a"), [order, replace(order, destination_zip="12 Elm Street")])
    record = json.loads(plain)
    assert (record["chance"], record["method"]) == {"champion": (0.25, "expected"), "control": (0.75, "quoted")}[
        record["arm"]
    ]
    assert record["postcode"] == order.destination_zip
    assert all(plan["parcels"] and plan["cost"] and plan["forecast"] for plan in (record, record["other"]))
    assert not any(text in plain + street for text in ("Elm", str(order.destination_lat)))


def test_the_logged_cost_and_forecast_add_up_to_the_objective(live):
    router, network, orders = live
    router, everyone = router.with_routing(parcel_fee=0.4), Trial(1, "quoted", "a")
    for routed in route_orders(router, everyone, orders[:100], NetworkState(network)):
        record = json.loads(Recorder("expected", "1", {}, everyone).record(routed))
        if cost := record["cost"]:
            penalty = 10 * record["forecast"]["days_late"] + 0.1 * record["forecast"]["days_early"]
            assert cost["freight"] + cost["handling"] + penalty == pytest.approx(
                routed.decision.plan.objective, abs=1e-4
            )


def test_a_full_disk_holds_decisions_back_and_then_catches_up(live, tmp_path, monkeypatch):
    lines, log = records(live, HALF, live[2][:6]), DecisionLog(tmp_path)
    monkeypatch.setattr(writer, "HELD_BYTES", len("".join(lines[1:4])) - 1)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(lines[0]) + 100, limits[1]))
    try:
        written = [log.append(line) for line in lines[:5]]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (written, log.unwritten, log.lost, log.problem) == ([True, *[False] * 4], 3, 1, "File too large")
    assert (log.append(lines[5]), log.unwritten, log.problem) == (True, 0, None)
    read = Log.read(tmp_path)
    assert read.decisions["order_id"].to_list() == [live[2][at].order_id for at in (0, 1, 2, 3, 5)]
    assert read.notes == (
        "1 line(s) of the log are cut short or damaged, as a full disk can leave them, and are left out.",
    )


def test_a_log_that_cannot_be_compared_says_why(live, tmp_path):
    with pytest.raises(ShipcastError, match="holds no log"):
        Log.read(tmp_path)
    with pytest.raises(ShipcastError, match="--trial SHARE"):
        logged(tmp_path, *records(live, None, live[2][:2]))
    with pytest.raises(ShipcastError, match="newer shipcast"):
        logged(tmp_path, '{"format": 2}')
    with pytest.raises(ShipcastError, match="Give a folder"):
        DecisionLog(next(tmp_path.iterdir()) / "log")


def test_only_the_latest_trial_counts_and_each_order_once(live, world, tmp_path):
    orders = live[2][:40]
    trials = (replace(HALF, salt="old"), replace(HALF, share=0), HALF, replace(HALF, share=0.9))
    log = logged(tmp_path, *(line for trial in trials for line in records(live, trial, orders)))
    result = result_of(log, world.trial(0)[1])
    assert result.arms["champion"]["assigned"] == sum(HALF.arm(each.order_id) == "champion" for each in orders)
    assert sum(result.arms[arm]["assigned"] for arm in ARMS) == 40
    assert "40 decision(s) had another method" in result.warnings[0]
    assert "40 order(s) were asked more than once" in result.notes[0]
    assert (result.verdict, result.differences) == ("undecided", {})


def test_the_interval_covers_the_true_saving(world):
    result = result_of(*world.trial(0))
    total = result.differences["total"]
    assert total["low"] < -world.saving["saving"].mean() < total["high"]
    assert sum(result.differences[part]["difference"] for part in ("freight", "handling", "penalty")) == pytest.approx(
        total["difference"]
    )
    freight = result.differences["freight"]  # The bills are the tariff's, so the log foretold them.
    assert [freight[arm] for arm in ARMS] == pytest.approx([result.forecast["freight"][arm] for arm in ARMS], abs=1e-3)
    assert all(result.arms[arm]["not_followed"] == 0 < result.arms[arm]["unscanned"] for arm in ARMS)
    assert result.warnings[-1].startswith("The arms share capacity")


@pytest.mark.parametrize(("slow", "verdict"), [("control", "better"), ("champion", "worse")])
@pytest.mark.parametrize("days", [3, 50])
def test_a_slow_arm_loses_whether_its_parcels_have_arrived_or_not(world, slow, verdict, days):
    log, lines = world.trial(1)
    result = result_of(log, delayed(lines, of_arm(log, slow), days), LIVE_FROM + timedelta(28))
    assert [result.verdict, *(result.differences[name]["verdict"] for name in ("days_late", "on_time"))] == [
        verdict
    ] * 3
    assert result.headline().startswith(f"The champion is {verdict} than quoted")
    assert result.arms[slow]["in_flight"] > 50
    assert any("besides the plan" in warning for warning in result.warnings)


def test_a_result_that_rests_on_parcels_still_in_flight_says_so(world):
    log, lines = world.trial(1)
    stuck = delayed(lines, of_arm(log, "control") & (pl.col("order_id").hash() % 4 == 0), 10)
    during, after = (result_of(log, stuck, cut).warnings for cut in (LIVE_FROM + timedelta(14), LATER))
    assert any("of the control's late orders are still in flight" in warning for warning in during)
    assert not any("still in flight" in warning for warning in after)


def test_plans_that_are_not_followed_count_in_their_arm_and_are_priced_by_the_tariff(live, world):
    log, lines = world.trial(2, followed=0.0)
    result = result_of(log, lines)
    assert (result.verdict, result.arms["control"]["not_followed"]) == ("undecided", 0)
    assert result.arms["champion"]["not_followed"] == result.arms["champion"]["differing"] > 100
    assert result.differences["freight"]["difference"] == pytest.approx(0, abs=1e-3)
    assert f"about {result.more_orders:,} more orders" in result.headline()

    unknown = Log(
        log.decisions.with_columns(pl.col("^.*_lines$").list.eval(pl.element().struct.with_fields(sku=pl.lit("?"))))
    )
    priced = result_of(unknown, lines.with_columns(ship_cost=None), network=live[1])
    for name in ("freight", "handling"):
        assert priced.differences[name]["control"] == pytest.approx(result.differences[name]["control"], abs=1e-3)
    assert any("no real bill" in note for note in priced.notes)


def test_no_late_parcel_so_far_does_not_prove_that_there_is_none(world):
    log, lines = world.sample(500, 0).trial(0)
    punctual = lines.with_columns(delivered_at=pl.col("promised_date").cast(pl.Datetime) + timedelta(hours=23))
    on_time = result_of(log, punctual).differences["on_time"]
    assert on_time["low"] < -0.01 < 0.01 < on_time["high"]


def test_a_short_export_does_not_take_parcels_in_flight_for_ones_that_were_never_scanned(world):
    log, lines = world.trial(0, loses_scans=False)
    result = result_of(log, delayed(lines, pl.col("order_id").hash() % 8 == 0, 7), LIVE_FROM + timedelta(7))
    assert all(result.arms[arm]["unscanned"] == 0 < result.arms[arm]["in_flight"] for arm in ARMS)


def test_bills_that_cannot_be_right_are_not_taken_silently(world):
    log, lines = world.trial(3)
    whole, is_largest = result_of(log, lines), pl.col("carrier") == (largest := lines["carrier"].mode()[0])
    assert len(whole.warnings) == 1
    for ragged in (
        lines.with_columns(ship_cost=pl.when(is_largest).then(0.0).otherwise("ship_cost")),
        lines.with_columns(quantity=1),
    ):
        result = result_of(log, ragged)
        assert result.differences["freight"] == pytest.approx(whole.differences["freight"], abs=0.02)
        assert any("no real bill" in note for note in result.notes)
    doubled = result_of(log, lines.with_columns(pl.col("ship_cost") * (1 + is_largest)))
    assert any(f"{largest} (+" in warning and "shipment_amounts" in warning for warning in doubled.warnings)


def test_an_export_without_parcels_in_flight_or_with_other_names_is_warned_of(world):
    log, lines = world.trial(3)
    cut = LIVE_FROM + timedelta(20)
    delivered = result_of(log, lines.filter(pl.col("delivered_at") < cut), cut)
    assert any("no parcel in flight" in warning for warning in delivered.warnings)
    renamed = result_of(log, lines.with_columns(carrier="The " + pl.col("carrier")))
    assert any("No plan names" in warning and "The " in warning for warning in renamed.warnings)


def test_an_older_order_with_the_same_id_is_not_joined(world):
    log, lines = world.trial(3, loses_scans=False)
    older = lines.head(500).with_columns(pl.col("ordered_at", "delivered_at", "promised_date") - timedelta(35))
    whole, result = result_of(log, lines), result_of(log, pl.concat([older, lines]))
    assert result.arms == whole.arms
    assert result.differences["total"] == pytest.approx(whole.differences["total"])


def test_freight_is_what_was_billed(world):
    log, lines = world.trial(3)
    before = result_of(log, lines).differences["freight"]
    dearer = lines.with_columns(
        pl.col("ship_cost") * pl.when(carrier=lines["carrier"].mode()[0]).then(1.5).otherwise(1)
    )
    after = result_of(log, dearer).differences["freight"]
    assert after["control"] > before["control"] + 0.2
    assert after["high"] - after["low"] > before["high"] - before["low"]


def test_an_export_with_other_spellings_fewer_columns_and_revised_promises_gives_the_same_lateness(world):
    log, lines = world.trial(4, loses_scans=False)
    ragged = lines.with_columns(
        pl.col("carrier").str.to_uppercase(),
        order_id="#" + pl.col("order_id").str.to_lowercase(),
        promised_date=pl.col("promised_date") + timedelta(2),
        sku=pl.lit(None, pl.String),
    )
    whole, result = result_of(log, lines), result_of(log, ragged)
    assert result.arms == whole.arms
    assert result.differences["days_late"] == pytest.approx(whole.differences["days_late"])
    assert any("lacks sku" in note for note in result.notes)


def test_there_is_no_verdict_if_one_arm_is_missing_from_the_export(world):
    log, lines = world.trial(5)
    is_late = pl.col("delivered_at").dt.date() > pl.col("promised_date")
    lines = delayed(lines, pl.col("order_id").hash() % 3 == 0, 4).filter(~(of_arm(log, "champion") & is_late))
    result = result_of(log, lines)
    assert (result.verdict, result.more_orders, result.differences["total"]["verdict"]) == (
        "undecided",
        None,
        "undecided",
    )
    assert "The export lacks all or part of" in result.headline()


def test_an_export_of_other_orders_or_of_an_earlier_time_says_so(world):
    log, lines = world.trial(6)
    assert "same order_id" in result_of(log, lines.with_columns(order_id="X" + pl.col("order_id"))).headline()
    earlier = lines.with_columns(pl.col("ordered_at", "delivered_at", "promised_date") - timedelta(70))
    assert "covers no logged order" in result_of(log, earlier).headline()


def test_a_shadow_run_checks_the_forecasts_and_sizes_a_trial(world, tmp_path):
    result = result_of(*world.trial(7, share=0))
    assert (result.verdict, result.differences, result.shadow["not_followed"]) == ("undecided", {}, 0)
    assert result.shadow["control"]["freight"]["real"] == pytest.approx(result.shadow["control"]["freight"]["forecast"])
    assert f"would need about {result.shadow['orders_needed']:,} orders" in result.headline()
    assert "How well the control was forecast" in write_report(result, "data", tmp_path).read_text()


def test_the_report_sets_the_result_beside_the_backtest_and_keeps_text_as_text(world, tmp_path):
    steps = [{"label": "quoted", "cash": 18, "penalty": 2}, {"label": "expected (blend)", "cash": 1, "penalty": 1}]
    methods = [
        {"label": "greedy", "objective": 1.0},
        {"label": "expected (forest)", "objective": 0.9},
        {"label": "expected (blend)", "objective": 0.8},
    ]
    backtest = {"case": {"steps": steps}, "methods": methods, "holdout": "last week", "winner": "blend"}
    assert Prediction.of(backtest, "r", "expected", "greedy").saving == pytest.approx(0.2)
    assert Prediction.of(backtest, "r", "expected", "cvar") is None
    log, lines = world.trial(8)
    result = analyse(log, export_at(lines, LATER), Prediction.of(backtest, "r", "expected", "quoted"))
    page = write_report(result, "<script>", tmp_path).read_text()
    assert "predicted -90.0% on orders of all kinds, which lies outside the interval" in page
    assert "<script>" not in page
    json.dumps(result.to_json(), allow_nan=False)
