"""A backtest's result, with the sentences and tables that every report shows."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from shipcast.enums import StudyName
from shipcast.forecast.evaluation.evaluation_set import HISTOGRAM
from shipcast.reporting.tables import TextColumn, TextTable

Row = dict[str, Any]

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
    """Ratios are to `greedy`, and savings against `on-time-greedy`. docs/backtest.md defines each column."""

    synthetic: bool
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

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"methods": self.studies["methods"], "advice": self.advice(), "trust": self.trust()}

    def method_grid(self, name: StudyName = "methods") -> TextTable:
        return TextTable.of((_LABEL, TextColumn("paper_name", "in the paper"), *_RELATIVE), self.studies[name])

    def saving_grid(self) -> TextTable:
        return TextTable.of(_SAVINGS, self.studies["methods"])

    def freight_grid(self, name: StudyName = "methods") -> TextTable:
        """The mean cost of an order, by part."""
        others = (TextColumn(part, part, ".2f") for part in ("fees", "fixed"))
        columns = (
            _LABEL,
            TextColumn("x", "network"),
            *_FREIGHT,
            *others,
            _FULFILMENT,
            TextColumn("parcels", "parcels", ".2f"),
        )
        return TextTable.of(columns, self.studies[name])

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
        return TextTable.of((_LABEL, TextColumn("x", axis, "g"), *_RELATIVE, *extra, *counts), self.studies[name])

    def headline(self) -> str:
        best = self.recommendation
        if best["saving"] is None:
            return "Today's practice costs nothing on these orders, so there is nothing to save."
        saving = f"{best['saving']:.1%}{_interval(best['saving'], best['saving_ci'])}"
        if best["switch"]:
            return f"Switch to {best['label']}: it saves {saving} against on-time-greedy."
        return f"No clear reason to switch: the saving of {best['label']} against on-time-greedy is {saving}."

    def advice(self) -> list[str]:
        """The headline, and then the figures that support it."""
        best, lines = self.recommendation, [self.headline()]
        if best["saving"] is not None:
            parts = ", ".join(
                f"{part} {best[f'saving_{part}']:+.1%}" for part in ("freight", "consolidation", "lateness")
            )
            lines.append(f"Its parts: {parts}. A day late counts {self.late_penalty:g} a unit.")
            today = next(row for row in self.studies["methods"] if row["method"] == "on-time-greedy")
            moves = (f"{each.title} from {today[each.key]:.2f} to {best[each.key]:.2f}" for each in _FREIGHT)
            lines.append(f"An order's freight goes: {', '.join(moves)}.")
        if (shipped := best["saving_vs_shipped"]) is not None:
            lines.append(
                "Against what was really shipped it saves "
                f"{shipped:.1%}{_interval(shipped, best['saving_vs_shipped_ci'])}."
            )
        return lines + _penalty_advice(self.studies["frontier"])

    def trust(self) -> list[str]:
        """Sentences on how far the result can be trusted."""
        best, real = self.recommendation, {row["source"]: row["late_share"] for row in self.real_parcels}
        lines = []
        if best["unsupported_share"] is not None:
            lines.append(
                f"{best['unsupported_share']:.0%} of the saving comes from orders with an option outside its "
                "carrier's history."
            )
        if (unguarded := best["saving_unguarded"]) is not None:
            lines.append(
                "The simulator judges such options by the same cautious prior as the forecast. Without that prior the "
                f"saving is {unguarded:.1%}{_interval(unguarded, best['saving_unguarded_ci'])}."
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
        if best.get("true_saving") is not None and best["share_of_possible"] is not None:
            lines.append(
                f"By the synthetic truth the saving is {best['true_saving']:.1%}, where the simulator says "
                f"{best['saving']:.1%}. "
                f"That is {best['share_of_possible']:.1%} of what knowing the true distributions would save."
            )
        return [*lines, "No backtest can show how options that nobody chose would have delivered. A live trial can."]

    def __str__(self) -> str:
        title = (
            f"Backtest of {self.orders:,} orders from {self.holdout}, {self.realisations} realisations, "
            "relative to greedy"
        )
        parts = [
            f"Forecasts on held-out deliveries\n{self.score_grid()}",
            f"{title}\n{self.method_grid()}",
            *([f"What if\n{self.freight_grid('what-if')}"] if "what-if" in self.studies else []),
            "\n".join(self.advice()),
            "\n".join(f"- {line}" for line in (*self.trust(), *self.assumptions)),
        ]
        if self.synthetic:
            parts.append(SYNTHETIC)
        return "\n\n".join(parts)


def _interval(value: float, half_width: float | None) -> str:
    return "" if half_width is None else f" (95% interval {value - half_width:.1%} to {value + half_width:.1%})"


def _penalty_advice(frontier: Sequence[Row]) -> list[str]:
    today = next(row for row in frontier if row["method"] == "on-time-greedy")
    swept = [row for row in frontier if row["x"] is not None]
    if not today["fulfilment_cost"]:
        return []
    match = next((row for row in swept if row["on_time"] >= today["on_time"]), None)
    now, highest = f"today's on-time rate of {today['on_time']:.1%}", swept[-1]
    if match is None:
        first = f"No late penalty reaches {now}, where fulfilment costs {today['fulfilment_cost']:.2f} an order."
    else:
        first = (
            f"At {now}, fulfilment goes from {today['fulfilment_cost']:.2f} to {match['fulfilment_cost']:.2f} "
            f"an order, with a late penalty of {match['x']:g}."
        )
    return [
        f"{first} With a penalty of {highest['x']:g}, {highest['on_time']:.1%} of units are on time and "
        f"fulfilment costs {highest['fulfilment_cost']:.2f}."
    ]
