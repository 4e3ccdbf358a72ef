from datetime import date

import pytest

from tests.scorecard.shop import card_of, judge, noted, parcel, verdicts, write_shop
from tests.support import shipcast

WEEK = [
    parcel("fine", 2, 4, 2, 4),
    parcel("after the cut-off", 2, 4, 3, 5, hour=16),
    parcel("left late", 2, 4, 3, 5),
    parcel("slow", 2, 4, 2, 5),
    parcel("over the weekend", 6, 10, 6, 10),
    parcel("late with time to spare", 2, 6, 3, 5, location="South"),
    parcel("late, and then slow", 2, 6, 3, 9, location="South"),
    parcel("last", 9, 13, 9, 13),
]


def test_each_leg_is_judged_on_its_own(tmp_path):
    assert verdicts(write_shop(tmp_path, WEEK)) == {
        "fine": (True, True, True, None),
        "after the cut-off": (True, True, False, "promise"),
        "left late": (False, True, False, "handover"),
        "slow": (True, False, False, "transit"),
        "over the weekend": (True, True, True, None),
        "late with time to spare": (False, True, True, None),
        "late, and then slow": (False, False, False, "transit"),
        "last": (True, False, True, None),
    }


def test_the_json_has_the_figures_with_their_intervals(tmp_path):
    card = card_of(write_shop(tmp_path, WEEK))
    (post,) = card["carriers"]
    names = ("carrier", "service_level", "parcels", "on_quote", "on_promise", "spend")
    assert [post[name] for name in names] == ["post", "ground", 8, 5 / 8, 4 / 8, None]
    assert (post["on_quote_low"], post["on_quote_high"]) == pytest.approx((0.3057, 0.8632), abs=1e-4)
    locations = [(row["location"], row["parcels"], row["handed_over_on_time"]) for row in card["locations"]]
    assert locations == [("South", 2, 0), ("East", 6, 5 / 6)]
    assert (card["misses"], card["missed"]) == ({"promise": 1, "handover": 1, "transit": 2}, 4)
    assert card["lanes"] == []
    assert noted(card, "No parcel has a `ship_cost`")


def test_a_parcel_counts_from_its_due_day_whether_or_not_it_has_arrived(tmp_path):
    parcels = [
        *WEEK,
        parcel("early", 12, 17, 12, 13),
        parcel("under way", 12, 17, 12, None),
        parcel("overdue", 10, 12, 10, None),
        parcel("not left", 10, 12, None, None),
        parcel("not due to leave", 13, 18, None, None, hour=16),
    ]
    found = verdicts(write_shop(tmp_path, parcels))
    assert found["early"] == found["under way"] == (True, None, None, None)
    assert found["overdue"] == (True, False, False, "transit")
    assert found["not left"] == (False, None, False, "handover")
    assert found["not due to leave"] == (None, None, None, None)


def test_as_of_hides_what_came_later(tmp_path):
    found = verdicts(write_shop(tmp_path, WEEK), date(2026, 3, 5))
    assert found["slow"] == (True, False, False, "transit")
    assert found["left late"] == (False, None, False, "handover")
    assert "last" not in found
    assert card_of(tmp_path, "--as-of", "2026-03-05")["observed_to"] == "2026-03-04"


def test_handling_days_and_holidays_move_the_plan(tmp_path):
    locations = "location,zip,cutoff_time,handling_days,holidays\nEast,10001,15:00,1,2026-03-03"
    parcels = [parcel("kept", 2, 9, 4, 9), parcel("late", 2, 9, 5, 11)]
    found = verdicts(write_shop(tmp_path, parcels, "release: at_once\nholidays: [2026-03-06]", locations=locations))
    assert found == {"kept": (True, True, True, None), "late": (False, False, False, "handover")}


def test_a_handover_is_dated_on_the_locations_clock(tmp_path):
    """22:30 in Los Angeles is 01:30 on the next day in New York."""
    locations = "location,zip,cutoff_time\nEast,90001,15:00"
    parcels = [parcel("night", 2, 4, 2, 4, shipped_at="2026-03-03 01:30")]
    assert verdicts(write_shop(tmp_path, parcels, locations=locations))["night"] == (True, True, True, None)


def test_a_held_parcel_is_not_late_for_being_held(tmp_path):
    parcels = [parcel("held", 2, 10, 6, 10), parcel("too long", 2, 10, 9, 11), parcel("no time", 2, 3, 2, 4)]
    assert verdicts(write_shop(tmp_path, parcels, "release: to_promise")) == {
        "held": (True, True, True, None),
        "too long": (False, True, False, "handover"),
        "no time": (True, True, False, "promise"),
    }
    assert verdicts(write_shop(tmp_path, parcels))["held"] == (False, True, True, None)


def test_announced_events_are_blamed_on_nobody_and_are_named(tmp_path):
    events = """from_date,to_date,effect,value,location,destination_zip
        2026-03-02,2026-03-03,closed,,South,
        2026-03-03,2026-03-03,delay_days,2,East,331
        2026-03-09,2026-03-09,capacity,1,East,
        2026-03-02,2026-03-02,closed,,Eats,"""
    parcels = [
        parcel("closure", 2, 4, 4, 6, location="South"),
        parcel("storm", 2, 4, 2, 6, destination_zip="33101"),
        parcel("slower than the storm", 2, 6, 2, 9, destination_zip="33101"),
        parcel("elsewhere", 2, 4, 2, 6),
        parcel("full", 9, 12, 10, 12),
    ]
    assert verdicts(write_shop(tmp_path, parcels, events=events)) == {
        "closure": (True, True, False, "promise"),
        "storm": (True, True, False, "promise"),
        "slower than the storm": (True, False, False, "transit"),
        "elsewhere": (True, False, False, "transit"),
        "full": (False, True, True, None),
    }
    card = card_of(tmp_path)
    assert card["missed_by_events"] == 2
    assert noted(card, "'closed from 2026-03-02 to 2026-03-02' name no carrier or location")
    for words in ("1 handover(s) count as on time only", "1 parcel(s) count as within", "1 late handover(s) were due"):
        assert noted(card, words)
    assert "for 2 only because of an announced event" in shipcast("scorecard", tmp_path).stdout


def test_the_cards_quote_what_the_history_does_not(tmp_path):
    rates = "carrier,max_weight_kg,max_distance_km,price,transit_days\npost,10,5000,8,2"
    expected = verdicts(write_shop(tmp_path / "quoted", WEEK))
    assert verdicts(write_shop(tmp_path / "cards", WEEK, without=["transit_days"], rates=rates)) == expected


def test_without_shipped_at_no_leg_has_a_figure(tmp_path):
    card = card_of(write_shop(tmp_path, WEEK, without=["shipped_at"]))
    assert [(row["on_quote"], row["on_promise"], row["misses"]) for row in card["carriers"]] == [(None, 0.5, None)]
    assert {(row["handed_over_on_time"], row["misses"]) for row in card["locations"]} == {(None, None)}
    assert (card["misses"], card["missed_unexplained"]) == ({"promise": 1, "handover": None, "transit": None}, 3)
    text = shipcast("scorecard", tmp_path).stdout
    assert "cannot be told apart" in text
    assert "handed over on time" not in text


@pytest.mark.parametrize("party", [{"carrier": "van"}, {"location": "West"}])
def test_one_that_records_no_handover_is_not_taken_to_be_jammed(tmp_path, party):
    unscanned = [parcel(f"unscanned {at}", 2, 5, None, 5, **party) for at in range(6)]
    parcels = [*WEEK, *unscanned, parcel("open", 10, 12, None, None, **party), parcel("stuck", 10, 12, None, None)]
    found = verdicts(write_shop(tmp_path, parcels))
    assert (found["open"], found["stuck"]) == ((None, None, False, None), (False, None, False, "handover"))
    card = card_of(tmp_path)
    ((kind, name),) = party.items()
    assert noted(card, f"never given for the {kind}(s) {name!r}")
    assert sum(card["misses"].values()) + card["missed_unexplained"] == card["missed"] == 6


def test_where_handovers_are_often_blank_a_blank_is_not_late(tmp_path):
    parcels = [*WEEK, *(parcel(f"blank {at}", 2, 5, None, 5) for at in range(3)), parcel("open", 11, 16, None, None)]
    assert verdicts(write_shop(tmp_path, parcels))["open"] == (None, None, None, None)


def test_without_quotes_only_the_handover_and_the_promise_are_judged(tmp_path):
    card = card_of(write_shop(tmp_path, WEEK, without=["transit_days"]))
    assert (card["overall"]["on_quote"], card["overall"]["handed_over_on_time"]) == (None, 5 / 8)
    assert card["misses"] == dict.fromkeys(("promise", "handover", "transit"))
    assert noted(card, "No parcel has a quoted transit time")


def test_a_cutoff_that_the_tables_lack_is_not_blamed_on_the_location(tmp_path):
    mornings = [parcel(f"morning {at}", 2, 5, 2, 4) for at in range(60)]
    evenings = [parcel(f"evening {at}", 2, 4, 3, 5, hour=16) for at in range(30)]
    card = card_of(write_shop(tmp_path / "both", mornings + evenings, without=["locations"]))
    assert (card["overall"]["handed_over_on_time"], card["overall"]["on_quote"]) == (None, 1)
    assert (card["misses"]["handover"], card["missed_unexplained"]) == (None, 30)
    assert noted(card, "Give `cutoff_time`")
    card = card_of(write_shop(tmp_path / "same day", mornings, without=["locations"]))
    assert card["overall"]["handed_over_on_time"] == 1
    assert noted(card, "ready on the day of their order")


def test_weekends_that_the_tables_lack_are_read_from_the_scans(tmp_path):
    journeys = {2: 4, 3: 5, 4: 6, 5: 9, 6: 10}
    parcels = [parcel(f"{day} {at}", day, end, day, end) for day, end in journeys.items() for at in range(25)]
    card = card_of(write_shop(tmp_path, parcels, without=["carriers"]))
    assert (card["overall"]["on_quote"], card["overall"]["on_quote_parcels"]) == (1, 125)
    assert noted(card, "read from the scans")


def test_both_ends_of_the_period_are_included(tmp_path):
    write_shop(tmp_path, WEEK)
    counts = {("06", "09"): 2, ("02", "02"): 6, ("03", "08"): 1, ("01", "31"): 8}
    for (first, last), count in counts.items():
        card = card_of(tmp_path, "--from", f"2026-03-{first}", "--to", f"2026-03-{last}")
        assert card["overall"]["parcels"] == count


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "2026-03-09", "--to", "2026-03-02"], "before it begins"),
        (["--from", "2026-03-03", "--to", "2026-03-05"], "They run from 2026-03-02 to 2026-03-09"),
        (["--as-of", "2026-03-01"], "no usable shipment from before 2026-03-01"),
    ],
)
def test_a_period_without_orders_is_an_error(tmp_path, arguments, message):
    assert message in shipcast("scorecard", write_shop(tmp_path, WEEK), *arguments, status=1).stderr


def test_a_history_in_which_nothing_is_due_has_no_shares(tmp_path):
    write_shop(tmp_path, [parcel("new", 2, 6, None, None, hour=16)])
    assert judge(tmp_path).parcels.height == 1
    assert card_of(tmp_path)["overall"]["on_promise"] is None
    assert "None that can be judged" in shipcast("scorecard", tmp_path).stdout
