import pytest

from shipcast.ingest.dataset import read_dataset
from shipcast.settings import Settings
from shipcast.tables.schema import NO_PRICE
from tests.support import write_tables


def test_a_published_rate_card(tmp_path):
    card = """
        Ground rates 2026
        Weight (lbs),Zone 2,Zone 3
        Transit days,1,2-3
        1 lb,$5.00,-
        2 lbs,$6.00,$7.50
        * A fuel surcharge applies
    """
    table = read_dataset(
        write_tables(tmp_path, rates=card), Settings(defaults={"rates": {"carrier": "ground"}})
    ).cleaned["rates"]
    pound = pytest.approx(0.45359237)
    assert table.report.dropped == {}
    assert table.kept.select("carrier", "zone", "max_weight_kg", "price", "transit_days").rows() == [
        ("ground", "2", pound, 5.0, 1),
        ("ground", "3", pound, NO_PRICE, 0),
        ("ground", "2", pytest.approx(0.90718474), 6.0, 1),
        ("ground", "3", pytest.approx(0.90718474), 7.5, 3),
    ]


def test_a_grid_of_several_carriers_in_our_columns(tmp_path):
    card = "carrier,max_weight_kg,transit_days,2,3\na,1,2,5,6\nb,1,4,3,4"
    rates = read_dataset(write_tables(tmp_path, rates=card), Settings(units={"weight": "lb"})).tables["rates"]
    assert rates.select("carrier", "zone", "max_weight_kg", "price", "transit_days").row(3) == ("b", "3", 1, 4, 4)


@pytest.mark.parametrize(
    ("chart", "defaults"),
    [
        ("carrier,origin_zip3,destination_zip3,zone\nground,802,4-5,008\nground,802,010,-", {}),
        ("destination_zip3,ground\n004-005,8\n010,-", {"origin_zip3": "802"}),
        ("carrier,destination_zip3,802\nground,004\u2013005,Zone 8\nground,10,-", {}),
        ("carrier,origin_zip3,004-005,010\nground,802,8,-", {}),
    ],
)
def test_zone_charts_in_each_layout(tmp_path, chart, defaults):
    zones = read_dataset(write_tables(tmp_path, zones=chart), Settings(defaults={"zones": defaults})).tables["zones"]
    assert zones.select("carrier", "origin_zip3", "destination_zip3", "zone").rows() == [
        ("ground", "802-802", "004-005", "8"),
        ("ground", "802-802", "010-010", "-"),
    ]
