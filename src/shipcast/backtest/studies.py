"""Defines the backtest's studies. Each study only lists the rows of its table, and `experiment.py` runs them all.

To add a study:

1. Add an entry to `STUDIES` below, with a function that yields its `StudyRow`s.
2. Add its name to `StudyName` in enums.py.
3. Add a row to the table of studies in docs/backtest.md.

Its `measures` are keys of `_MEASURE_LABELS` in figures.py. A study that varies something other than a routing setting
or the simulator also needs a field in `Arm`. Follow `discount` through arms.py, experiment.py, replay.py,
whole_days.py and metrics.py.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

from shipcast.backtest.arms import SHIPPED, TRUTH, Arm, Policy, SimulatorConfig, StudyRow
from shipcast.backtest.panel import LOGISTIC, judge_name
from shipcast.enums import Method, StudyName
from shipcast.optimisation.methods import ADDITIVE_METHODS, METHOD_SPECS
from shipcast.settings import Routing

# Orders are classed by their number of options.
SIZE_CLASSES = {"up to 400": (0, 400), "401 to 1,000": (401, 1_000), "over 1,000": (1_001, 10**9)}
PENALTIES = (2.5, 5.0, 10.0, 20.0, 40.0)
_PAPER_METHODS: tuple[Method, ...] = ("saa", "robust-budget", "robust-scenarios")


@dataclass(frozen=True)
class ArmFactory:
    """Builds the arms that the studies compare. An arm is a routing method with its settings and its oracle.

    `families` are the model families that were trained, and `leading` is the one that their forecasts favour. Arms use
    it by default, and the paper's methods are also run with the paper's classifier and forest. `has_truth` says whether
    the true distributions are known, as they are for synthetic data.
    """

    routing: Routing
    methods: Sequence[Method]
    families: Sequence[str]
    leading: str
    has_truth: bool

    def arm(self, method: Method, family: str | None = None, **routing: Any) -> Arm:
        """Builds an arm for `method`, with `routing` overriding the routing settings.

        `family` applies only if the method uses contextual forecasts and that family is available.
        """
        view = METHOD_SPECS[method].view
        if view is None:
            oracle = None
        elif view == "contextual" and family in (*self.families, TRUTH):
            oracle = family
        else:
            oracle = self.leading
        return Arm(self.routing.with_overrides(method=method, partial=False, look_ahead=False, **routing), oracle)

    def main_arms(self, **routing: Any) -> list[Arm]:
        """Builds arms for the paper's three main methods with the classifier, and for `expected`."""
        return [
            *(self.arm(method, "classifier", **routing) for method in _PAPER_METHODS),
            self.arm("expected", **routing),
        ]

    def with_paper_families(self, method: Method, **routing: Any) -> list[Arm]:
        return [self.arm(method, family, **routing) for family in ("classifier", "forest")]


@dataclass(frozen=True)
class Study:
    """One table and figure of the report.

    `axis` is the label of the rows' `x` values. A study without one is drawn as a ranking. `measures` are the columns
    that the figure plots. `even_steps` spaces the `x` values evenly, which suits values that span powers of ten.
    """

    title: str
    question: str
    study_rows: Callable[[ArmFactory], Iterable[StudyRow]]
    axis: str | None = None
    measures: tuple[str, ...] = ("objective", "worst_case", "lateness")
    even_steps: bool = False


def _method_rows(factory: ArmFactory) -> Iterable[StudyRow]:
    arms = [factory.arm("greedy"), factory.arm("on-time-greedy"), SHIPPED]
    for method in factory.methods:
        if method in _PAPER_METHODS:
            arms += factory.with_paper_families(method)
        arms.append(factory.arm(method))
    arms += [factory.arm("expected", family) for family in factory.families]
    if factory.has_truth:
        arms.append(factory.arm("expected", TRUTH))
    return map(StudyRow, arms)


def _saa_sample_rows(factory: ArmFactory) -> Iterable[StudyRow]:
    for size in (5, 10, 20, 30, 50):
        empirical = [factory.arm(method, saa_samples=size) for method in ("empirical-saa", "carrier-saa")]
        yield from (
            StudyRow(arm, size)
            for arm in (*empirical, *factory.with_paper_families("saa", saa_samples=size), factory.arm("expected"))
        )


def _late_penalty_rows(factory: ArmFactory) -> Iterable[StudyRow]:
    for penalty in PENALTIES:
        arms = [factory.arm("pto", late_penalty=penalty), factory.arm("saa", "forest", late_penalty=penalty)]
        yield from (
            StudyRow(arm, penalty, late_penalty=penalty) for arm in (*arms, *factory.main_arms(late_penalty=penalty))
        )


def _frontier_rows(factory: ArmFactory) -> Iterable[StudyRow]:
    yield from (StudyRow(arm) for arm in (factory.arm("greedy"), factory.arm("on-time-greedy"), SHIPPED))
    for penalty in sorted({0.0, 1.0, *PENALTIES, 80.0, factory.routing.late_penalty}):
        yield StudyRow(factory.arm("expected", late_penalty=penalty), penalty)


def _sweep(
    method: Method, setting: str, values: Sequence[float], **fixed: Any
) -> Callable[[ArmFactory], Iterable[StudyRow]]:
    """Defines a study that runs `method` at each value of one routing setting. `fixed` overrides other settings."""

    def study_rows(factory: ArmFactory) -> Iterable[StudyRow]:
        factory = replace(factory, routing=factory.routing.model_copy(update=fixed))
        return (
            StudyRow(arm, value) for value in values for arm in factory.with_paper_families(method, **{setting: value})
        )

    return study_rows


def _under_simulators(simulators: dict[Any, SimulatorConfig]) -> Callable[[ArmFactory], Iterable[StudyRow]]:
    """Defines a study that scores the main arms under each simulator. The keys are the `x` values."""
    return lambda factory: (
        StudyRow(arm, x, simulator)
        for x, simulator in simulators.items()
        for arm in factory.main_arms()
        if simulator.source != TRUTH or factory.has_truth
    )


def _discount_rows(factory: ArmFactory) -> Iterable[StudyRow]:
    return (
        StudyRow(replace(arm, discount=share), share) for share in (0.1, 0.3, 0.5, 0.7) for arm in factory.main_arms()
    )


def _size_rows(factory: ArmFactory) -> Iterable[StudyRow]:
    return (
        StudyRow(arm, name, options=options) for name, options in SIZE_CLASSES.items() for arm in factory.main_arms()
    )


def _todays_and_ours(factory: ArmFactory) -> list[Arm]:
    return [factory.arm(method) for method in ("on-time-greedy", "expected", factory.routing.method)]


def _what_if(factory: ArmFactory) -> Iterable[StudyRow]:
    """Each arm without and with the change, on the orders that both route."""
    pairs = [(arm, replace(arm, what_if=True)) for arm in _todays_and_ours(factory)]
    return [
        StudyRow(pair[side], x, counterparts=(pair[1 - side],))
        for side, x in enumerate(("today", "changed"))
        for pair in pairs
    ]


def _replay(factory: ArmFactory) -> Iterable[StudyRow]:
    """The policies at one volume, on the orders that all of them ship. Today's practice only routes in turn."""
    for peak in (False, True):
        arms = tuple(
            replace(arm, replay=policy, peak=peak)
            for policy in get_args(Policy)[peak:]
            for arm in _todays_and_ours(factory)[policy in ("look-ahead", "wave") :]
            if policy != "wave" or arm.method in ADDITIVE_METHODS
        )
        yield from (StudyRow(arm, f"{arm.replay}, peak" if peak else arm.replay, counterparts=arms) for arm in arms)


_COST_MEASURES = ("objective", "worst_case", "lateness", "fulfilment")
STUDIES: dict[StudyName, Study] = {
    "methods": Study("Methods", "Which method costs least?", _method_rows, measures=("objective", "worst_case")),
    "frontier": Study(
        "Cost against service",
        "How do cost and the on-time share change with the late penalty?",
        _frontier_rows,
        "late penalty",
    ),
    "saa-samples": Study(
        "SAA sample size",
        "Do more samples help?",
        _saa_sample_rows,
        "samples per problem",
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
        _late_penalty_rows,
        "late penalty",
        _COST_MEASURES,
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
        "How much do the results depend on the discount? It concerns only the carriers that bill by the unit.",
        _discount_rows,
        "discount",
        ("objective", "worst_case", "fulfilment", "consolidation"),
    ),
    "uniform-noise": Study(
        "Uniform noise",
        "What if the simulator's probabilities have random errors?",
        _under_simulators({noise: SimulatorConfig(noise=noise) for noise in (0.0, 0.01, 0.02, 0.05, 0.1, 0.2)}),
        "noise on each probability",
        ("objective", "worst_case"),
    ),
    "late-bias": Study(
        "Late bias",
        "What if lateness is more likely than the simulator predicts?",
        _under_simulators({bias: SimulatorConfig(late_bias=bias) for bias in (0.0, 0.5, 1.0, 1.5, 2.0, 2.5)}),
        "extra weight on late days",
        ("objective", "worst_case"),
    ),
    "size": Study(
        "Order size",
        "How do solve time and plan quality change on large orders?",
        _size_rows,
        "options",
        ("objective", "worst_case", "milliseconds"),
    ),
    "simulator": Study(
        "Choice of simulator",
        "Does the verdict depend on the simulator?",
        _under_simulators(
            {
                "panel": SimulatorConfig(),
                "calibrated": SimulatorConfig(judge_name("classifier")),
                "logistic": SimulatorConfig(LOGISTIC),
                "truth": SimulatorConfig(TRUTH),
            }
        ),
        "deliveries drawn from",
    ),
    "replay": Study(
        "Replay of whole days",
        "Does the saving survive when orders compete for stock and capacity, and what do looking ahead and waves add?",
        _replay,
        "orders taken",
        ("cost", "lateness"),
    ),
    "what-if": Study(
        "What if",
        "What would the same orders cost on the changed network?",
        _what_if,
        "network",
        ("cost", "lateness"),
    ),
}
