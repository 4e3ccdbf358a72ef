"""The tables of the business case, with amounts in the user's currency."""

from collections.abc import Sequence

from shipcast.backtest.arms import Row
from shipcast.backtest.result import BacktestResult
from shipcast.reporting.money import Money
from shipcast.reporting.tables import TextColumn, TextTable

_STEP_NAMES = {
    "quoted": "Exact prices and the carriers' quotes",
    "lookup": "Those, and a table of past deliveries",
    "expected": "Those, and shipcast's model",
}

_ORDERS = TextColumn("orders", "orders", ",")
_CASH = TextColumn("cash", "cash an order", "s")
_SAVED = TextColumn("cash_a_year", "cash saved a year", "s")
_ON_TIME = TextColumn("on_time", "units on time", ".1%")
_LATENESS = TextColumn("penalty", "notional penalty an order", "s")
_CASH_BOTH = (TextColumn("cash_before", "cash an order today", "s"), TextColumn("cash", "with shipcast", "s"))
_ON_TIME_BOTH = (TextColumn("on_time_before", "on time today", ".1%"), TextColumn("on_time", "with shipcast", ".1%"))
_METHOD = TextColumn("shipping_method", "shipping method")
_CHANGES = (
    TextColumn("share_before", "units today", ".1%"),
    TextColumn("share", "with shipcast", ".1%"),
    TextColumn("units_a_year", "units a year", "+,.0f"),
)
_WHAT_IF = (
    TextColumn("label", "routing"),
    TextColumn("extra", "extra cash an order", "s"),
    TextColumn("extra_a_year", "a year", "s"),
    TextColumn("on_time_before", "on time without the change", ".1%"),
    TextColumn("on_time", "with it", ".1%"),
    TextColumn("unroutable", "orders left out", ","),
)


def case_tables(result: BacktestResult) -> dict[str, TextTable]:
    """Each table by the name that the page knows it by. Without prices, they have no columns of cash."""
    case, money = result.case, result.money

    def table(columns: Sequence[TextColumn], rows: Sequence[Row]) -> TextTable:
        shown = [each for each in columns if result.wording.has_prices or not each.key.startswith(("cash", "extra"))]
        return TextTable.of(shown, [_written(row, money) for row in rows])

    today = case.steps[0] | {"label": "Today", "cash_a_year": None}
    steps = [today, *(row | {"label": _step_name(row)} for row in case.steps[1:] if not _is_truth(row))]
    choices: list[Row] = [
        today,
        case.against[0] | {"label": f"shipcast, at a late penalty of {money.short(result.late_penalty)}"},
    ]
    if (keeping := case.keeps_on_time) and keeping["late_penalty"] != result.late_penalty:
        choices.append(keeping | {"label": f"shipcast, at a late penalty of {money.short(keeping['late_penalty'])}"})
    totals = [  # With a fourth figure, so that their difference is the saving beside them.
        row | {"cash_total_a_year": money.short(round(float(f"{row['cash'] * case.orders_a_year:.4g}")))}
        for row in choices
        if case.orders
    ]
    sides = {"As today": "today", "shipcast": "shipcast"}
    changed = [
        row | {"label": label, "extra": row["cash"] - row["cash_before"], "extra_a_year": -row["cash_a_year"]}
        for label, side in sides.items()
        if case.what_if and (row := case.what_if[side]) and row["orders"]
    ]
    label, total = TextColumn("label", ""), TextColumn("cash_total_a_year", "cash a year", "s")
    unmet = TextColumn("terms_unmet", "terms not met", ",")
    return {
        "choices": table((label, _CASH, total, _SAVED, _ON_TIME, _LATENESS), totals),
        "what_if": table(_WHAT_IF, changed),
        "penalties": table(
            (TextColumn("late_penalty", "late penalty", "s"), _CASH, _SAVED, _ON_TIME),
            [row | {"late_penalty": money.short(row["late_penalty"])} for row in case.penalties],
        ),
        "parts": table((TextColumn("part", "part"), *_CASH_BOTH, _SAVED), case.cash_by_part),
        "slower": table(
            (
                _METHOD,
                TextColumn("from", "today by"),
                TextColumn("to", "with shipcast by"),
                _ORDERS,
                _SAVED,
                *_ON_TIME_BOTH,
            ),
            case.slower["moves"] if case.slower else [],
        ),
        "shipping_methods": table(
            (_METHOD, _ORDERS, *_CASH_BOTH, _SAVED, *_ON_TIME_BOTH, unmet),
            [row | {"terms_unmet": row["terms_unmet"] or None} for row in case.by_shipping_method],
        ),
        "steps": table((TextColumn("label", "routing by"), _CASH, _SAVED, _ON_TIME, _LATENESS), steps),
        "truth": table(
            (TextColumn("label", "method"), TextColumn("true_saving", "true saving", ".1%")), case.steps[1:]
        ),
        "carriers": table((TextColumn("name", "carrier"), *_CHANGES), case.carriers),
        "locations": table((TextColumn("name", "location"), *_CHANGES), case.locations),
    }


def _is_truth(step: Row) -> bool:
    return "(truth" in step["label"]


def _step_name(step: Row) -> str:
    method = step["label"].partition(" (")[0]
    return f"{_STEP_NAMES[method]} ({method})" if method in _STEP_NAMES else f"The method {method}"


def _written(row: Row, money: Money) -> Row:
    """The row with its amounts as text."""
    written = dict(row)
    for key in ("cash", "cash_before", "penalty", "extra"):
        written[key] = None if row.get(key) is None else money.exact(row[key])
    for key in ("cash_a_year", "extra_a_year"):
        written[key] = None if row.get(key) is None else money.about(row[key])
    if written["cash_a_year"] and (error := row.get("cash_a_year_ci") or 0) >= 1:
        written["cash_a_year"] += f" ± {money.about(error)}"
    return written
