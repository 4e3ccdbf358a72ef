"""The parts of a backtest: an arm routes the orders, a simulator delivers them, and a study row pairs the two."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.settings import Routing
from shipcast.storage import key_of

Row = dict[str, Any]
"""A row of results, by column name."""

Policy = Literal["independent", "in turn", "look-ahead", "wave"]

TRUTH = "truth"
TRUTH_AT_CUT = "truth at the cut"
"""The truth, but for all that began after the oracles were trained."""
SIMULATOR = "simulator"
SHORT_NAMES = {"classifier": "CLF", "forest": "QRF"}
PAPER_NAMES = {
    "greedy": "Greedy",
    "pto": "PTO",
    "empirical-saa": "Empirical-SAA",
    "carrier-saa": "C-Empirical-SAA",
    "saa": "C-SAA",
    "robust-budget": "C-RO-B",
    "robust-scenarios": "C-RO-D",
}


@dataclass(frozen=True)
class Arm:
    """One way to route the held-out orders. Equal arms are run once, whichever studies name them.

    `routing` is None for what was really shipped. `discount` replaces every carrier's. A `replay` takes whole days of
    orders by its policy, in place of the sample. At a `peak` those days have more orders.
    """

    routing: Routing | None
    oracle: str | None = None
    discount: float | None = None
    what_if: bool = False
    replay: Policy | None = None
    peak: bool = False

    @property
    def key(self) -> str:
        return key_of(self.routing, self.oracle, self.discount, self.what_if, self.replay, self.peak)

    @property
    def method(self) -> str:
        return "as-shipped" if self.routing is None else self.routing.method

    @property
    def family(self) -> str | None:
        """The oracle's family, if the method depends on it. Histograms and means are the same in every family."""
        return (
            self.oracle if self.routing is not None and METHOD_SPECS[self.routing.method].view == "contextual" else None
        )

    @property
    def label(self) -> str:
        return f"{self.method} ({self.family})" if self.family else self.method

    @property
    def paper_name(self) -> str | None:
        if self.method not in PAPER_NAMES or (self.family and self.family not in SHORT_NAMES):
            return None
        return PAPER_NAMES[self.method] + (f"-{SHORT_NAMES[self.family]}" if self.family else "")

    def as_baseline(self, other: "Arm") -> "Arm":
        """`other` as a baseline for this arm: on today's network, and neither looking ahead nor in a wave."""
        replay = "in turn" if self.replay in ("look-ahead", "wave") else self.replay
        return replace(other, discount=self.discount, replay=replay, peak=self.peak)


SHIPPED = Arm(None)


@dataclass(frozen=True)
class SimulatorConfig:
    """The forecaster that deliveries are drawn from, and how its probabilities are perturbed."""

    source: str = SIMULATOR
    noise: float = 0.0
    late_bias: float = 0.0

    @property
    def key(self) -> str:
        return f"{self.source} {self.noise:g} {self.late_bias:g}"


Simulators = dict[Arm, list[SimulatorConfig]]
"""Some arms, each with the sources of its deliveries."""


@dataclass(frozen=True)
class StudyRow:
    """A row of a study's table. Lateness costs `late_penalty` if given. `options` keeps only orders of that size, and
    `counterparts` only those that these other arms routed too.
    """

    arm: Arm
    x: float | str | None = None
    simulator: SimulatorConfig = SimulatorConfig()
    late_penalty: float | None = None
    options: tuple[int, int] | None = None
    counterparts: tuple[Arm, ...] = ()
