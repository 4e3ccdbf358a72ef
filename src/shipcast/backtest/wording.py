"""Puts a business case into plain sentences."""

from dataclasses import dataclass

from shipcast.backtest.arms import SHIPPED, Row
from shipcast.backtest.business_case import BusinessCase, is_sure
from shipcast.backtest.inputs import CASE_ORDERS
from shipcast.backtest.metrics import is_surely_positive, keeps_on_time
from shipcast.reporting.money import Money

MUCH_OF_THE_CASH = 0.25
"""From this share on, the summary says that the cash comes from slower services."""
_CENT = 0.005
_METHODS_SHOWN = 3


def _falls(row: Row) -> bool:
    return not keeps_on_time(row["on_time"], row["on_time_before"])


@dataclass(frozen=True)
class Wording:
    """The sentences of a business case. Each method returns one paragraph, or None if there is nothing to say."""

    case: BusinessCase
    money: Money
    late_penalty: float

    @property
    def _today(self) -> Row:
        return self.case.against[0]

    @property
    def has_prices(self) -> bool:
        return bool(self._today["cash_before"] or self._today["cash"])

    def paragraphs(self) -> list[str]:
        """All of them, the most important first."""
        if not self.case.orders:
            return [self.headline()]
        parts = (self.what_if(), self.slower(), self.shipping_methods(), self.penalty(), self.against_quotes())
        return list(filter(None, [self.headline(), self.stand_in(), self.verdict(), *parts]))

    def _spent(self, row: Row) -> str:
        """`$2.41 less an order, or $1.19 million a year`"""
        saved = row["cash_before"] - row["cash"]
        if abs(saved) < _CENT:
            return "about the same"
        way = "less" if saved > 0 else "more"
        return f"{self.money.exact(abs(saved))} {way} an order, or {self.money.about(abs(row['cash_a_year']))} a year"

    def _a_year(self, row: Row) -> str:
        """`$61,000 more a year`"""
        if abs(saved := row["cash_a_year"]) < 1:
            return "the same"
        return f"{self.money.about(abs(saved))} {'less' if saved > 0 else 'more'} a year"

    def headline(self) -> str:
        if not self.case.orders:
            return "No held-out order has a plan under every method, so there is nothing to compare."
        today = self._today
        cash = f"shipcast would have spent {self._spent(today)}."
        return (
            f"{cash if self.has_prices else 'There are no prices, so cash is not known.'} "
            f"{today['on_time']:.1%} of units would have been on time, against {today['on_time_before']:.1%} today"
            f"{', so punctuality would fall' if _falls(today) else ''}."
        )

    def stand_in(self) -> str | None:
        if self._today["label"] == SHIPPED.label:
            return None
        return (
            "Under half of the orders can be priced as they were shipped, so a rule stands in for today: the cheapest "
            "service whose quote keeps the promise. `shipcast validate` shows what the tables lack."
        )

    def verdict(self) -> str:
        today, exact = self._today, self.money.exact
        total = today["cash_before"] + today["penalty_before"]
        gain = total - today["cash"] - today["penalty"]
        error = total * (today["saving_ci"] or 0)
        if abs(gain) + error < _CENT and not self.case.switch:
            return "Verdict: no reason to switch, as it makes no difference on these orders."
        size = (
            f"If each day late costs you {self.money.short(self.late_penalty)} a unit, cash and lateness together "
            f"{'gain' if gain > 0 else 'lose'} {exact(abs(gain))} an order"
            f"{f', give or take {exact(error)}' if error >= _CENT else ''}."
        )
        method = self.case.method.partition(" (")[0]
        if self.case.switch:
            to = "" if method == "expected" else f" to the method `{method}`"
            return f"Verdict: switch{to}, by way of a live trial. {size}"
        if today["saving"] is None or is_surely_positive(-today["saving"], today["saving_ci"]):
            return f"Verdict: do not switch. {size}"
        return f"Verdict: unclear. {size} {self._what_would_settle_it()}"

    def _what_would_settle_it(self) -> str:
        case, needed = self.case, self.case.to_settle
        if needed is None or needed["orders"] > case.orders_a_year:
            if case.routed < min(case.held_out, CASE_ORDERS):
                return f"To settle it, first route all {case.held_out:,} held-out orders: `--orders {case.held_out}`."
            return "It would take over a year of orders to settle so small a difference, so treat the two as equal."
        opening = f"About {needed['orders']:,} orders would settle it, if the difference holds"
        if needed["orders"] <= case.held_out:
            return f"{opening}: run it again with `--orders {case.held_out}`."
        if needed["holdout_days"] is None:
            return f"{opening}. This history cannot hold out so many: export a longer one, or run a live trial."
        is_capped = needed["orders"] > CASE_ORDERS or case.routed < case.held_out
        more = f" and `--orders` to {needed['orders']}" if is_capped else ""
        return f"{opening}: set `backtest.holdout_days` to {needed['holdout_days']}{more}, or run a live trial."

    def slower(self) -> str | None:
        slower, saved = self.case.slower, self._today["cash_a_year"]
        if slower is None or saved <= 0 or slower["cash_a_year"] < MUCH_OF_THE_CASH * saved:
            return None
        share, move = slower["cash_a_year"] / saved, slower["moves"][0]
        kind = f"{move['shipping_method']} orders" if move["shipping_method"] else "orders"
        return (
            f"{'All' if share > 0.995 else f'{share:.0%}'} of the cash saved comes from sending "
            f"{slower['orders'] / self.case.orders:.0%} of the orders by a slower service than today. The move that "
            f"saves most sends {kind} by {move['to']} in place of {move['from']}. If customers paid for the speed, "
            "protect those orders with the setting `terms`, and run this again."
        )

    def shipping_methods(self) -> str | None:
        rows = self.case.by_shipping_method
        if len(rows) < 2 or not (worse := list(filter(_falls, rows))):
            return None
        parts = (
            f"{row['shipping_method']} is on time {row['on_time']:.1%} against {row['on_time_before']:.1%} today"
            for row in worse[:_METHODS_SHOWN]
        )
        others = f"; and {len(worse) - _METHODS_SHOWN} more" if len(worse) > _METHODS_SHOWN else ""
        return f"Punctuality would fall for some shipping methods: {'; '.join(parts)}{others}."

    def penalty(self) -> str | None:
        """The offer of the lowest late penalty that keeps today's on-time rate. It saves nothing without prices."""
        if not self.has_prices:
            return None
        rows, keeping, short = self.case.penalties, self.case.keeps_on_time, self.money.short
        row = keeping or max(rows, key=lambda each: each["on_time"])
        outcome = f"{row['on_time']:.1%} of units would be on time, for {self._spent(row)}"
        if row["label"] != self.case.method:
            outcome += ", by the method `expected`"
        if keeping is None:
            return (
                f"No late penalty up to {short(rows[-1]['late_penalty'])} keeps today's on-time rate. "
                f"At best, with one of {short(row['late_penalty'])}, {outcome}."
            )
        if not any(map(_falls, rows)):
            return f"Any late penalty keeps today's on-time rate. Even with none, {outcome}."
        if row["late_penalty"] == self.late_penalty:
            return (
                f"The late penalty of {short(self.late_penalty)} is the lowest tried that keeps today's on-time rate."
            )
        aim = "keep" if row["late_penalty"] > self.late_penalty else "save more and still keep"
        return (
            f"To {aim} today's on-time rate, set `routing.late_penalty` to {row['late_penalty']:.12g} in place of "
            f"{self.late_penalty:.12g}. Then {outcome}."
        )

    def against_quotes(self) -> str | None:
        """What the model adds to a good order system."""
        row = self.case.against[1]
        if row["saving"] is None or row["label"] == self.case.method:
            return None
        doubt = ""
        if not is_sure(row):
            doubt = (
                " The lead could be chance."
                if round(row["saving"], 3) > 0
                else " In all, the quotes do at least as well."
            )
        cash = f"spend {self._a_year(row)}, and " if self.has_prices else ""
        return (
            f"Against routing by exact prices and the carriers' quotes alone, shipcast would {cash}"
            f"be on time for {row['on_time']:.1%} of units in place of {row['on_time_before']:.1%}.{doubt}"
        )

    def what_if(self) -> str | None:
        if (what_if := self.case.what_if) is None:
            return None
        today, ours, sentences = what_if["today"], what_if["shipcast"], [f"What if {what_if['change']}?"]
        if not ours["orders"]:
            return f"{sentences[0]} Then no order could be routed."
        if today and today["orders"] and self.has_prices:
            unpriced = f", leaving out {today['unroutable']:,} orders that lose their price"
            sentences.append(
                f"Shipping as today would cost {self._a_year(today)}{unpriced if today['unroutable'] else ''}."
            )
        cash = f"spend {self._a_year(ours)} than without the change, and " if self.has_prices else ""
        sentences.append(
            f"shipcast, which reroutes, would {cash.replace('the same than', 'the same as')}be on time for "
            f"{ours['on_time']:.1%} of units in place of {ours['on_time_before']:.1%}."
        )
        if ours["unroutable"]:
            sentences.append(
                f"That leaves out {ours['unroutable']:,} of the {self.case.orders:,} orders, which could no longer "
                "be shipped."
            )
        return " ".join(sentences)

    def basis(self, holdout: str) -> str:
        """Which orders the figures are from, and how they become a year's."""
        case = self.case
        if case.orders == case.held_out:
            orders = f"all {case.orders:,} orders of {holdout}"
        else:
            orders = f"{case.orders:,} of the {case.held_out:,} orders of {holdout}"
        if case.routed < min(case.held_out, CASE_ORDERS):
            orders += " (a sample, as `--orders` or its setting asked, so the verdict may turn on it)"
        currency = self.money.currency or "the currency of your rates, which the setting `currency` names"
        amounts = f" Amounts are in {currency}." if self.has_prices else ""
        return f"The figures are from {orders}, scaled to {case.orders_a_year:,} orders a year.{amounts}"
