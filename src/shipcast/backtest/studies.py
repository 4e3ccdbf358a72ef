"""The studies, as data: each lists its points, and one runner serves them all."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from shipcast.backtest.arms import TRUTH, Arm, Point, World
from shipcast.enums import Method, StudyName
from shipcast.optimisation.methods import RECIPES
from shipcast.settings import Routing

SIZE_CLASSES = {"up to 400": (0, 400), "401 to 1,000": (401, 1_000), "over 1,000": (1_001, 10**9)}
PENALTIES = (2.5, 5.0, 10.0, 20.0, 40.0)
_PAPER_METHODS: tuple[Method, ...] = ("saa", "robust-budget", "robust-scenarios")


@dataclass(frozen=True)
class Lineup:
    """What there is to compare. Our methods use the `leading` family; the paper's use its two as well."""

    terms: Routing
    methods: Sequence[Method]
    families: Sequence[str]
    leading: str
    has_truth: bool

    def arm(self, method: Method, family: str | None = None, **terms: Any) -> Arm:
        view = RECIPES[method].view
        oracle = (
            None
            if view is None
            else family
            if view == "contextual" and family in (*self.families, TRUTH)
            else self.leading
        )
        return Arm(self.terms.but(method=method, partial=False, **terms), oracle)

    def contenders(self, **terms: Any) -> list[Arm]:
        """The paper's three leading methods, and ours."""
        return [*(self.arm(method, "classifier", **terms) for method in _PAPER_METHODS), self.arm("expected", **terms)]

    def with_both(self, method: Method, **terms: Any) -> list[Arm]:
        return [self.arm(method, family, **terms) for family in ("classifier", "forest")]


@dataclass(frozen=True)
class Study:
    """`axis` names what `x` is, and `measures` the columns that the figure shows."""

    title: str
    question: str
    points: Callable[[Lineup], Iterable[Point]]
    axis: str | None = None
    measures: tuple[str, ...] = ("objective", "worst_case", "lateness")
    even_steps: bool = False


def _methods(lineup: Lineup) -> Iterable[Point]:
    arms = [lineup.arm("greedy"), lineup.arm("on-time-greedy"), Arm(None)]
    for method in lineup.methods:
        arms += [*(lineup.with_both(method) if method in _PAPER_METHODS else []), lineup.arm(method)]
    arms += [lineup.arm("expected", family) for family in (*lineup.families, *[TRUTH] * lineup.has_truth)]
    return map(Point, arms)


def _saa_samples(lineup: Lineup) -> Iterable[Point]:
    for size in (5, 10, 20, 30, 50):
        blind = [lineup.arm(method, saa_samples=size) for method in ("empirical-saa", "carrier-saa")]
        yield from (
            Point(arm, size) for arm in (*blind, *lineup.with_both("saa", saa_samples=size), lineup.arm("expected"))
        )


def _late_penalty(lineup: Lineup) -> Iterable[Point]:
    for penalty in PENALTIES:
        arms = [lineup.arm("pto", late_penalty=penalty), lineup.arm("saa", "forest", late_penalty=penalty)]
        yield from (
            Point(arm, penalty, late_penalty=penalty) for arm in (*arms, *lineup.contenders(late_penalty=penalty))
        )


def _frontier(lineup: Lineup) -> Iterable[Point]:
    yield from (Point(arm) for arm in (lineup.arm("greedy"), lineup.arm("on-time-greedy"), Arm(None)))
    for penalty in sorted({0.0, 1.0, *PENALTIES, 80.0, lineup.terms.late_penalty}):
        yield Point(lineup.arm("expected", late_penalty=penalty), penalty)


def _sweep(method: Method, setting: str, values: Sequence[float], **fixed: Any) -> Callable[[Lineup], Iterable[Point]]:
    def points(lineup: Lineup) -> Iterable[Point]:
        lineup = replace(lineup, terms=lineup.terms.model_copy(update=fixed))
        return (Point(arm, value) for value in values for arm in lineup.with_both(method, **{setting: value}))

    return points


def _in_worlds(worlds: dict[Any, World]) -> Callable[[Lineup], Iterable[Point]]:
    return lambda lineup: (
        Point(arm, x, world)
        for x, world in worlds.items()
        for arm in lineup.contenders()
        if world.source != TRUTH or lineup.has_truth
    )


def _discount(lineup: Lineup) -> Iterable[Point]:
    return (Point(replace(arm, discount=share), share) for share in (0.1, 0.3, 0.5, 0.7) for arm in lineup.contenders())


def _size(lineup: Lineup) -> Iterable[Point]:
    return (Point(arm, name, options=options) for name, options in SIZE_CLASSES.items() for arm in lineup.contenders())


def _both_ways(names: tuple[str, str], **change: Any) -> Callable[[Lineup], Iterable[Point]]:
    def points(lineup: Lineup) -> Iterable[Point]:
        arms = [lineup.arm(method) for method in ("on-time-greedy", "expected", lineup.terms.method)]
        pairs = [(arm, replace(arm, **change)) for arm in arms]
        return [Point(pair[side], names[side], counterpart=pair[1 - side]) for side in (0, 1) for pair in pairs]

    return points


_COSTS = ("objective", "worst_case", "lateness", "fulfilment")
STUDIES: dict[StudyName, Study] = {
    "methods": Study("Methods", "Which method costs least?", _methods, measures=("objective", "worst_case")),
    "frontier": Study(
        "Cost against service", "Which late penalty buys which on-time share?", _frontier, "late penalty"
    ),
    "saa-samples": Study(
        "SAA sample size",
        "Do more samples help?",
        _saa_samples,
        "samples a problem",
        ("objective", "lateness", "milliseconds"),
    ),
    "scenario-count": Study(
        "Scenario count",
        "How many scenarios does the worst case need?",
        _sweep("robust-scenarios", "scenarios", (10, 50, 100, 200, 400)),
        "scenarios",
        ("objective", "worst_case", "milliseconds"),
        even_steps=True,
    ),
    "late-penalty": Study(
        "Late penalty",
        "Does the ranking hold as lateness costs more?",
        _late_penalty,
        "late penalty",
        _COSTS,
        even_steps=True,
    ),
    "coverage": Study(
        "Interval coverage",
        "How wide should the intervals be?",
        _sweep("robust-budget", "coverage", (0.7, 0.8, 0.9, 0.95, 0.99)),
        "coverage",
    ),
    "budget": Study(
        "Uncertainty budget",
        "How many options should be assumed to go wrong?",
        _sweep("robust-budget", "budget_share", (0.0, 0.0001, 0.001, 0.01, 0.1, 0.5, 1.0), budget=None),
        "budget share (η)",
        even_steps=True,
    ),
    "discount": Study(
        "Consolidation discount",
        "How much rests on the discount?",
        _discount,
        "discount",
        ("objective", "worst_case", "fulfilment", "consolidation"),
    ),
    "uniform-noise": Study(
        "Uniform noise",
        "What if the simulator's probabilities are off at random?",
        _in_worlds({noise: World(noise=noise) for noise in (0.0, 0.01, 0.02, 0.05, 0.1, 0.2)}),
        "noise on each probability",
        ("objective", "worst_case"),
    ),
    "late-bias": Study(
        "Late bias",
        "What if lateness is likelier than the simulator holds?",
        _in_worlds({bias: World(late_bias=bias) for bias in (0.0, 0.5, 1.0, 1.5, 2.0, 2.5)}),
        "extra weight on late days",
        ("objective", "worst_case"),
    ),
    "size": Study(
        "Order size",
        "Do time and quality hold on large orders?",
        _size,
        "options",
        ("objective", "worst_case", "milliseconds"),
    ),
    "simulator": Study(
        "Choice of simulator",
        "Does the verdict depend on the simulator?",
        _in_worlds({"calibrated": World(), "logistic": World("logistic"), "truth": World("truth")}),
        "deliveries drawn from",
    ),
    "replay": Study(
        "Replay in time order",
        "Does the saving survive when orders compete for stock and capacity?",
        _both_ways(("independent", "in turn"), replay=True),
        "orders taken",
        ("cost", "lateness"),
    ),
    "what-if": Study(
        "What if",
        "What would the same orders cost on the changed network?",
        _both_ways(("today", "changed"), what_if=True),
        "network",
        ("cost", "lateness"),
    ),
}
