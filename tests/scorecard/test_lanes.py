import numpy as np
import polars as pl
import pytest

from shipcast.scorecard.lanes import worst_lanes

ZIPS = ["10001", "19104", "30301", "32801", "33101", "34102", "60601", "75201", "80202", "90001", "98101"]


def judged_parcels(seed, *bad, count=8_000, places="destination_zip"):
    """Three services from 200 locations, which miss 5%, 5% and 20%. The parcels that meet any of `bad` miss half."""
    rng = np.random.default_rng(seed)
    zips = rng.choice(ZIPS, count, p=[0.37, *[0.07] * 2, *[0.02] * 3, *[0.086] * 5])
    parcels = pl.DataFrame(
        {
            "service": rng.choice(["post", "van", "barge"], count),
            "location": rng.zipf(1.5, count).clip(max=200).astype(str),
            "destination_zip": zips,
            "destination_lat": zips.astype(float) / 2_000,
            "destination_lon": 10.5,
            "luck": rng.random(count),
        }
    )
    usual = pl.when(service="barge").then(0.2).otherwise(0.05)
    is_on_time = pl.col("luck") > pl.when(pl.any_horizontal(False, *bad)).then(0.5).otherwise(usual)
    blank, day = pl.lit(None, pl.String), pl.date(2026, 3, 2)
    parcels = parcels.with_columns(quoted_arrival=day, promised_date=day)
    parcels = parcels.with_columns(
        carrier="service", service_level=blank, destination_country=blank, on_quote=is_on_time, on_promise=is_on_time
    )
    return parcels if places == "destination_zip" else parcels.with_columns(destination_zip=blank)


def lanes(parcels):
    return [(lane["carrier"], lane["location"], lane["area"]) for lane in worst_lanes(parcels)]


FLORIDA = pl.col("destination_zip").is_between(pl.lit("32"), pl.lit("35"))
POST = pl.col("service") == "post"


def test_neither_luck_nor_size_nor_a_slow_carrier_makes_a_bad_lane():
    assert [lane for seed in range(5) for lane in lanes(judged_parcels(seed))] == []


@pytest.mark.parametrize(
    ("bad", "expected"),
    [
        (FLORIDA & POST, ("post", None, "state FL")),
        (FLORIDA, (None, None, "state FL")),
        (POST & (pl.col("location") == "2") & (pl.col("destination_zip") == "10001"), ("post", "2", "postcodes 100…")),
        (POST & (pl.col("location") == "3"), ("post", "3", None)),
    ],
)
def test_a_bad_lane_is_one_row_of_its_own_width(bad, expected):
    assert [lanes(judged_parcels(seed, bad)) for seed in range(2)] == [[expected]] * 2


def test_the_worst_comes_before_the_busiest():
    parcels = judged_parcels(0, POST & (pl.col("destination_zip") == "10001"))
    is_lost = (pl.col("service") == "van") & (pl.col("destination_zip") == "33101")
    found = worst_lanes(parcels.with_columns(pl.col("on_quote") & ~is_lost))
    assert [(lane["carrier"], lane["area"]) for lane in found] == [
        ("van", "postcodes 331…"),
        ("post", "postcodes 100…"),
    ]
    assert (found[0]["on_quote"], found[0]["parcels"]) == (0, parcels.filter(is_lost).height)


def test_places_without_postcodes_are_cells_of_the_map():
    parcels = judged_parcels(0, POST & (pl.col("destination_zip") == "60601"), places="coordinates")
    assert lanes(parcels) == [("post", None, "lat 30 to 31, lon 10 to 11")]
