"""A backtest's result, with the sentences and tables that every report shows."""

from dataclasses import asdict, dataclass
from typing import Any

from shipcast.backtest.arms import Row
from shipcast.backtest.business_case import BusinessCase, is_sure
from shipcast.backtest.wording import Wording
from shipcast.enums import StudyName
from shipcast.forecast.evaluation.evaluation_set import HISTOGRAM
from shipcast.reporting.money import Money
from shipcast.reporting.tables import TextColumn, TextTable
from shipcast.scorecard.card import Scorecard

SYNTHETIC = "Synthetic data: these figures show how shipcast works, not what any retailer would save."

_LABEL = TextColumn("label", "method")
_RELATIVE = (
    TextColumn("objective", "objective", ".3f", interval="objective_ci"),
    TextColumn("worst_case", "worst case", ".3f"),
    TextColumn("fulfilment", "fulfilment", ".3f"),
    TextColumn("lateness", "lateness", ".3f"),
    TextColumn("consolidation", "consolidated", ".0%"),
    TextColumn("on_time", "on time", ".1%"),
)
_SAVING = TextColumn("saving", "saving", ".1%", interval="saving_ci")
_SAVINGS = (
    _LABEL,
    _SAVING,
    *(TextColumn(f"saving_{part}", part, ".1%") for part in ("freight", "consolidation", "lateness")),
    TextColumn("saving_vs_shipped", "against shipped", ".1%", interval="saving_vs_shipped_ci"),
    TextColumn("unsupported_share", "on untried options", ".0%"),
    TextColumn("true_saving", "true saving", ".1%"),
    TextColumn("share_of_possible", "of the possible", ".1%"),
)
_FREIGHT = tuple(TextColumn(name, name.replace("_", " "), ".2f") for name in ("base_freight", "surcharges", "fuel"))
_FULFILMENT = TextColumn("fulfilment_cost", "fulfilment per order", ".2f")
_SCORES = (
    TextColumn("family", "forecast"),
    *(
        TextColumn(name, title, ".3f")
        for name, title in (("crps", "CRPS"), ("log_loss", "log loss"), ("brier", "Brier"), ("mse", "MSE"))
    ),
    TextColumn("coverage", "95% coverage", ".1%"),
    TextColumn("late_calibration_error", "error of P(late)", ".1%"),
)
_REAL = (
    TextColumn("source", "source"),
    TextColumn("late_share", "late", ".1%"),
    TextColumn("days_late", "days late per parcel", ".3f"),
    TextColumn("crps", "CRPS", ".3f"),
)


@dataclass(frozen=True)
class BacktestResult:
    """`case` is on all held-out orders. In the studies, ratios are to `greedy` and savings against `on-time-greedy`.

    docs/backtest.md defines each column.
    """

    synthetic: bool
    currency: str | None
    holdout: str
    orders: int
    realisations: int
    late_penalty: float
    winner: str
    winner_reason: str
    recommendation: Row
    scores: list[Row]
    real_parcels: list[Row]
    assumptions: list[str]
    studies: dict[StudyName, list[Row]]
    case: BusinessCase
    scorecard: Scorecard
    lanes: list[Row]
    distributions: list[Row]

    def to_json(self) -> dict[str, Any]:
        sentences = {"advice": self.advice(), "trust": self.trust()}
        return asdict(self) | {"scorecard": self.scorecard.to_json(), "methods": self.studies["methods"]} | sentences

    def method_grid(self, name: StudyName = "methods") -> TextTable:
        return TextTable.of((_LABEL, TextColumn("paper_name", "in the paper"), *_RELATIVE), self.studies[name])

    def saving_grid(self) -> TextTable:
        return TextTable.of(
            _SAVINGS, [row | {"unsupported_share": _untried_share(row)} for row in self.studies["methods"]]
        )

    def freight_grid(self) -> TextTable:
        """The mean cost of an order, by part."""
        others = (TextColumn(part, part, ".2f") for part in ("fees", "fixed"))
        columns = (
            _LABEL,
            *_FREIGHT,
            *others,
            _FULFILMENT,
            TextColumn("parcels", "parcels", ".2f"),
        )
        return TextTable.of(columns, self.studies["methods"])

    def score_grid(self) -> TextTable:
        return TextTable.of(_SCORES, self.scores)

    def reality_grid(self) -> TextTable:
        return TextTable.of(_REAL, self.real_parcels)

    def study_grid(self, name: StudyName, axis: str) -> TextTable:
        extra = (
            *(_FREIGHT if name == "what-if" else ()),
            _FULFILMENT,
            TextColumn("cost", "cost per order", ".2f"),
            _SAVING,
        )
        counts = (
            TextColumn("milliseconds", "ms", ".1f"),
            TextColumn("orders", "orders", ","),
            TextColumn("unroutable", "unroutable", ","),
        )
        return TextTable.of((_LABEL, TextColumn("x", axis, "g"), *_RELATIVE, *extra, *counts), self.shown_rows(name))

    def shown_rows(self, name: StudyName) -> list[Row]:
        """A study's rows for a reader, to whom "today" is what was shipped. The JSON calls the present network so."""
        return [row | {"x": "unchanged"} if row["x"] == "today" else row for row in self.studies[name]]

    @property
    def money(self) -> Money:
        return Money(self.currency)

    @property
    def wording(self) -> Wording:
        return Wording(self.case, self.money, self.late_penalty)

    def headline(self) -> str:
        return self.wording.headline()

    def verdict(self) -> list[str]:
        """The business case in paragraphs, beginning with the headline."""
        return self.wording.paragraphs()

    def basis(self) -> str:
        return self.wording.basis(self.holdout)

    def details(self) -> list[str]:
        """A sentence on the recommended row of the method table, if it has a saving."""
        if (best := self.recommendation)["saving"] is None:
            return []
        saving, error = best["saving"], best["saving_ci"]
        interval = "" if error is None else f" (95% interval {saving - error:.1%} to {saving + error:.1%})"
        parts = ", ".join(f"{part} {best[f'saving_{part}']:+.1%}" for part in ("freight", "consolidation", "lateness"))
        return [
            f"On the {self.orders:,} orders of the method table, {best['label']} saves {saving:.1%}{interval} "
            f"against on-time-greedy: {parts}."
        ]

    def advice(self) -> list[str]:
        return [*self.verdict(), *self.details()]

    def trust(self) -> list[str]:
        """Sentences on how far the result can be trusted."""
        best, real = self.recommendation, {row["source"]: row["late_share"] for row in self.real_parcels}
        lines = []
        if (untried := _untried_share(best)) is not None:
            lines.append(
                f"In the appendix's table of methods, {untried:.0%} of the saving comes from orders with an "
                "option outside its carrier's history."
            )
        crps = {row["family"]: row["crps"] for row in self.scores}
        if crps[self.winner] >= crps[HISTOGRAM]:
            lines.append(
                "The forecast is no better than each carrier's plain histogram: more history or more columns may help."
            )
        if real["real"] is not None:
            lines.append(
                f"Of the parcels really shipped, {real['real']:.1%} were late. The simulator, fitted on them, has "
                f"{real['simulator']:.1%}; the forecast, made before them, had {real['forecast']:.1%}."
            )
        if (truth := self.case.truth) and None not in truth.values():
            lines.append(
                f"Synthetic data has a known truth. By that, on {truth['orders']:,} orders, the model gains "
                f"{truth['saving']:.1%} on the carriers' quotes in cash and lateness, where the simulator says "
                f"{truth['simulated_saving']:.1%}. That is {truth['share_of_possible']:.0%} of what knowing the truth "
                f"gains, and {truth['share_of_knowable']:.0%} of what could be known when the model was trained."
            )
        return [*lines, "No backtest can show how options that nobody chose would have delivered. A live trial can."]

    def __str__(self) -> str:
        """A few lines for the terminal. The tables are in the report."""
        closing = f"{self.basis()} Read the report's assumptions first."
        return "\n".join([*self.verdict(), closing, *([SYNTHETIC] if self.synthetic else [])])


def _untried_share(row: Row) -> float | None:
    """A share of a saving that could be chance means nothing, and so is not shown."""
    return row["unsupported_share"] if is_sure(row) else None
