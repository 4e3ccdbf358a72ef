import pytest

from tests.scorecard.shop import card_of, noted, parcel, write_shop
from tests.support import shipcast

RATES = "carrier,max_weight_kg,max_distance_km,price,transit_days\npost,10,5000,8,2"


def line(order, sku, quantity, ship_cost, day=2, **columns):
    return parcel(order, day, 9, day, 9, sku=sku, quantity=quantity, ship_cost=ship_cost, weight_kg=1, **columns)


LINES = [line("a", "cup", 3, 8), line("a", "pot", 1, 8), line("b", "cup", 1, 10, day=3)]


@pytest.mark.parametrize(("amounts", "spend"), [("unit", 42), ("label", 18)])
def test_spend_is_by_the_unit_or_by_the_label(tmp_path, amounts, spend):
    write_shop(tmp_path, LINES, f"shipment_amounts: {amounts}")
    assert card_of(tmp_path)["carriers"][0]["spend"] == spend
    assert card_of(tmp_path, "--from", "2026-03-03")["carriers"][0]["spend"] == 10


def test_blank_costs_are_counted_and_never_pass_for_zero(tmp_path):
    lines = [*LINES, line("b", "pot", 1, None, day=3), line("c", "pot", 1, None, carrier="van")]
    card = card_of(write_shop(tmp_path, lines))
    assert [(row["spend"], row["parcels_without_cost"]) for row in card["carriers"]] == [(42, 1), (None, 1)]
    assert noted(card, "Spend is too low")


@pytest.mark.parametrize(("amounts", "difference"), [("unit", 42 / 40 - 1), ("label", 18 / 16 - 1)])
def test_an_overcharge_shows_against_the_tariff_of_its_period(tmp_path, amounts, difference):
    card = card_of(write_shop(tmp_path, LINES, f"shipment_amounts: {amounts}", rates=RATES))
    (row,) = card["tariff"]
    assert (row["parcels"], row["agree"], row["is_sample"]) == (2, 0.5, False)
    assert row["difference"] == pytest.approx(difference)
    assert noted(card, "Under 80% of the bills")
    assert card_of(tmp_path, "--to", "2026-03-02")["tariff"][0]["agree"] == 1


def test_a_sample_is_drawn_from_the_whole_period_and_is_called_one(tmp_path):
    lines = [line(f"{day} {at}", "cup", 1, cost, day) for day, cost in ((2, 10), (3, 8)) for at in range(500)]
    (row,) = card_of(write_shop(tmp_path, lines, rates=RATES))["tariff"]
    assert (row["parcels"], row["is_sample"]) == (500, True)
    assert row["agree"] == pytest.approx(0.5, abs=0.07)
    assert "A random sample" in shipcast("scorecard", tmp_path).stdout


def test_each_service_has_its_own_row(tmp_path):
    lines = [line("a", "cup", 2, 8, service_level="ground"), line("b", "cup", 1, 20, service_level="air")]
    card = card_of(write_shop(tmp_path, lines, without=["carriers"]))
    assert [(row["carrier"], row["service_level"], row["spend"]) for row in card["carriers"]] == [
        ("post", "air", 20),
        ("post", "ground", 16),
    ]
