"""Oracles of the earlier formats forecast an open parcel given that it has not been delivered."""

import pytest

from shipcast import Shipcast
from tests.support import json_lines, shipcast

pytestmark = pytest.mark.parametrize("release", ["7a014fe", "3ff8b85"])


def test_an_open_parcel_never_arrives_in_the_past(answers):
    rows = json_lines(shipcast("at-risk", "data", "--json").stdout)
    assert rows
    assert all(row["as_of"] <= row["expected_date"] <= row["latest_date"] for row in rows)
    assert all(row["p_late"] == 1 for row in rows if row["promised_date"] < row["as_of"])
    row = {"carrier": rows[0]["carrier"], "ordered_at": "2026-09-01T10:00", "promised_date": "2026-09-04"}
    (answer,) = Shipcast.load("data").forecast([row], at="2026-12-04")
    assert (answer["p_late"], answer["low"] >= 91, "long_overdue" in answer["flags"]) == (1, True, True)
