from dataclasses import fields

import pytest

from shipcast.backtest.business_case import BusinessCase
from shipcast.backtest.wording import Wording
from shipcast.reporting.money import Money


def row(cash=17.59, on_time=0.881, error=0.01, **more):
    """A comparison with a today that costs 20 an order and is 89% on time, at 500,000 orders a year."""
    before = {"label": "as-shipped", "cash_before": 20.0, "on_time_before": 0.89, "penalty_before": 0.0}
    saved = {"cash_a_year": 500_000 * (20 - cash), "saving": 1 - cash / 20, "saving_ci": error}
    return before | saved | {"cash": cash, "on_time": on_time, "penalty": 0.0} | more


def wording(today=None, currency="USD", **parts):
    counts = {"orders": 3_000, "routed": 3_000, "held_out": 3_000, "orders_a_year": 500_000}
    known = {"method": "expected", "against": [today or row()]} | counts | parts
    case = BusinessCase(**dict.fromkeys(field.name for field in fields(BusinessCase)) | known)
    return Wording(case, Money(currency), 10.0)


@pytest.mark.parametrize(
    ("currency", "today", "cash", "ending"),
    [
        ("USD", row(cash=17.6), "$2.40 less an order, or $1.2 million a year", "today, so punctuality would fall"),
        ("CHF", row(20.4, 0.95), "CHF 0.40 more an order, or CHF 200,000 a year", "today"),
        (None, row(19.9, 0.8899), "0.10 less an order, or 50,000 a year", "today"),
        ("EUR", row(20.001, 0.95), "about the same", "today"),
    ],
)
def test_the_headline(currency, today, cash, ending):
    assert wording(today, currency).headline() == (
        f"shipcast would have spent {cash}. {today['on_time']:.1%} of units would have been on time, "
        f"against 89.0% {ending}."
    )


def test_a_rounded_amount_takes_the_unit_that_it_reaches():
    assert [Money("GBP").about(each) for each in (999_600, -41_149, -0.2)] == ["£1 million", "-£41,100", "£0"]


@pytest.mark.parametrize(("cash", "verdict"), [(19, "switch,"), (21, "do not switch"), (19.9, "unclear")])
def test_the_verdict_follows_the_interval(cash, verdict):
    assert wording(row(cash)).verdict().startswith(f"Verdict: {verdict}")


@pytest.mark.parametrize(
    ("routed", "orders", "days", "remedy"),
    [
        (300, 2_500, 7, "run it again with `--orders 3000`."),
        (3_000, 9_000, 21, "set `backtest.holdout_days` to 21, or run a live trial."),
        (3_000, 24_000, 56, "to 56 and `--orders` to 24000, or run a live trial."),
        (3_000, 90_000, None, "export a longer one, or run a live trial."),
        (3_000, 900_000, None, "treat the two as equal."),
        (30, 900_000, None, "first route all 3,000 held-out orders: `--orders 3000`."),
    ],
)
def test_an_unclear_verdict_says_what_would_settle_it(routed, orders, days, remedy):
    unclear = wording(row(19.9), routed=routed, to_settle={"orders": orders, "holdout_days": days})
    assert unclear.verdict().endswith(remedy)


def test_without_prices_no_lower_penalty_is_offered_as_a_saving():
    today = row(0, 0.95, cash_before=0.0)
    penalties = [today | {"label": "expected", "late_penalty": 1}]
    penalties.insert(0, penalties[0] | {"late_penalty": 0, "on_time": 0.5})
    assert wording(today, penalties=penalties, keeps_on_time=penalties[1]).penalty() is None


def test_it_says_so_when_no_penalty_keeps_todays_rate():
    penalties = [
        row(19, rate, label="expected", late_penalty=each) for each, rate in ((0, 0.8), (50, 0.885), (99, 0.88))
    ]
    assert wording(penalties=penalties).penalty() == (
        "No late penalty up to $99 keeps today's on-time rate. At best, with one of $50, 88.5% of units would be on "
        "time, for $1.00 less an order, or $500,000 a year."
    )


@pytest.mark.parametrize(
    ("cash", "ending"),
    [
        (19, "in place of 89.0%."),
        (19.9, "The lead could be chance."),
        (20.1, "the quotes do at least as well."),
    ],
)
def test_only_a_lead_over_quoted_is_called_one(cash, ending):
    assert wording(against=[row(), row(cash, label="quoted")]).against_quotes().endswith(ending)
