"""`forecast --at`: the same forecast, given where a parcel has got to."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from shipcast import Shipcast, ShipcastError
from tests.dispatch.serving import Service
from tests.risk.conftest import PARCEL, write_shop
from tests.support import json_lines, shipcast

pytestmark = pytest.mark.slow

SHIPPED = PARCEL | {"shipped_at": datetime(2026, 10, 20, 17)}
EVENTS = "name,from_date,to_date,effect,value\n"


@pytest.fixture(scope="module", params=["hazard", "classifier"])
def shop(request, models, tmp_path_factory):
    return Shipcast.load(write_shop(tmp_path_factory.mktemp("data")), model=str(models[request.param]))


def test_a_parcel_that_is_not_ordered_yet_or_only_just_has_its_usual_forecast(shop):
    (usual,) = shop.forecast([PARCEL])
    for at in ("2026-10-01", PARCEL["ordered_at"]):
        (given,) = shop.forecast([PARCEL], at=at)
        assert given["deviation"] == pytest.approx(usual["deviation"])
    assert "state" not in usual


def test_without_handovers_the_forecast_is_the_usual_one_given_no_delivery(shop):
    row = {name: value for name, value in PARCEL.items() if name != "shipped_at"}
    left = {day: p for day, p in shop.forecast([row])[0]["deviation"].items() if int(day) >= 3}
    (given,) = shop.forecast([row], at="2026-10-26")
    assert (given["state"], given["p_late"]) == ("unknown", 1)
    assert given["deviation"]["3"] == pytest.approx(left["3"] / sum(left.values()))


def test_the_handover_decides_and_later_scans_are_hidden(shop):
    late = PARCEL | {"shipped_at": datetime(2026, 10, 21, 17), "delivered_at": datetime(2026, 10, 26, 9)}
    on_time, waiting, hidden = shop.forecast([SHIPPED, PARCEL, late], at="2026-10-21")
    assert (on_time["state"], waiting["state"]) == ("in_transit", "not_shipped")
    assert on_time["p_late"] < 0.3 < 0.9 < waiting["p_late"]
    assert hidden == waiting
    (delivered,) = shop.forecast([late], at="2026-10-26T09:01")
    assert (delivered["state"], delivered["deviation"], delivered["p_late"]) == ("delivered", {"3": 1.0}, 1)


def test_the_risk_grows_through_the_promised_day_on_the_destinations_clock(shop):
    risks = [shop.forecast([SHIPPED], at=f"2026-10-23T{hour}")[0]["p_late"] for hour in ("06:00", "14:00", "23:50")]
    assert risks[0] < risks[1] < 0.9 < risks[2] < 1
    east, west = shop.forecast([SHIPPED, SHIPPED | {"destination_zip": "94105"}], at="2026-10-24T04:30Z")
    assert west["p_late"] < east["p_late"] == 1


def test_no_open_parcel_arrives_in_the_past_however_overdue(shop):
    rng, today, rows = np.random.default_rng(0), date(2026, 10, 24), []
    for age in [*rng.integers(1, 60, 200).tolist(), 150, 900]:
        ordered = datetime(2026, 10, 24, 9) - timedelta(age)
        shipped = ordered + timedelta(int(rng.integers(age))) if rng.random() < 0.5 else None
        promise = ordered.date() + timedelta(int(rng.integers(10)))
        rows.append(PARCEL | {"ordered_at": ordered, "shipped_at": shipped, "promised_date": promise})
    answers = shop.forecast(rows, at=today)
    for row, answer in zip(rows, answers, strict=True):
        overdue = (today - row["promised_date"]).days
        assert sum(answer["deviation"].values()) == pytest.approx(1)
        assert answer["low"] >= overdue
        assert answer["p_late"] == 1 or overdue <= 0
    assert any("long_overdue" in answer["flags"] for answer in answers)
    assert shop.forecast(rows[:1], at=today)[0]["deviation"] == pytest.approx(answers[0]["deviation"])


@pytest.mark.parametrize(
    ("event", "row", "days"),
    [
        ("Closed,2026-10-21,2026-10-22,closed,", PARCEL, 2),
        ("Closed,2026-10-21,2026-10-22,closed,", SHIPPED, 0),
        ("Storm,2026-10-26,2026-10-26,delay_days,1", PARCEL, 1),
        ("Storm,2026-10-26,2026-10-26,delay_days,1", SHIPPED, 0),
    ],
)
def test_events_count_on_the_days_that_a_parcel_really_meets(models, tmp_path, event, row, days):
    calm, told = (
        Shipcast.load(write_shop(tmp_path / name, **tables), model=str(models["hazard"])).forecast(
            [row], at="2026-10-21"
        )[0]
        for name, tables in (("calm", {}), ("told", {"events": EVENTS + event}))
    )
    assert (told["median"] - calm["median"], "postponed" in told["flags"]) == (days, days > 0)


def test_every_way_in_agrees(models, tmp_path):
    data, model, at = write_shop(tmp_path / "data"), str(models["hazard"]), "2026-10-22T12:00-04:00"
    rows = pl.DataFrame([SHIPPED, PARCEL]).cast(pl.String)
    rows.write_csv(file := tmp_path / "rows.csv")
    router, service = Shipcast.load(data, model=model), Service(data, model)
    expected = router.forecast(rows, at=at)
    printed = json_lines(shipcast("forecast", file, "--data", data, "--model", model, "--at", at, "--json").stdout)
    for answers in (printed, service.post("/forecast", options=rows.to_dicts(), at=at)["forecasts"]):
        assert [(each["state"], each["deviation"]) for each in answers] == [
            (each["state"], each["deviation"]) for each in expected
        ]
    assert "state" not in service.post("/forecast", options=rows.to_dicts())["forecasts"][0]
    assert service.client.post("/forecast", json={"options": rows.to_dicts(), "at": "soon"}).status_code == 422
    with pytest.raises(ShipcastError, match="is not a time"):
        router.forecast(rows, at="20261022")
    assert router.forecast([PARCEL | {"ordered_at": "never"}], at=at)[0]["error"]


def test_a_plain_forecast_points_out_overdue_rows(models, tmp_path):
    old = PARCEL | {"ordered_at": datetime(2026, 10, 1), "promised_date": date(2026, 10, 6)}
    pl.DataFrame([old]).write_csv(file := tmp_path / "rows.csv")
    assert "give --at now" in shipcast("forecast", file, "--model", models["hazard"]).stderr
