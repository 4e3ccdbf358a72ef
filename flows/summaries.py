"""The results of the flows. Each one prints as a summary and converts to JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeVar

from shipcast.backtest.result import BacktestResult
from shipcast.endpoints import tracking_uri, without_password
from shipcast.morning.page import Morning
from shipcast.registry.names import MODEL
from shipcast.registry.versions import Version
from shipcast.reporting.pages import REPORT
from shipcast.tasks.tracking import TrackedRun
from shipcast.tasks.training import Challenger
from shipcast.trial.result import TrialResult

_MAX_NAMED = 8
_Findings = TypeVar("_Findings", BacktestResult, TrialResult)


def _locations(tracked: TrackedRun) -> dict[str, str | None]:
    """Returns where to find the MLflow run and, if one was written, the report."""
    report = tracked.folder / REPORT
    return {
        "run_id": tracked.run.run_id,
        "tracking_uri": without_password(tracking_uri()),
        "report": str(report) if report.exists() else None,
    }


def _describe_locations(tracked: TrackedRun) -> str:
    locations = _locations(tracked)
    run = f"MLflow run: {locations['run_id']} in {locations['tracking_uri']}"
    return f"Report: {locations['report']}\n{run}" if locations["report"] else run


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_MAX_NAMED]) + (", ..." if len(names) > _MAX_NAMED else "")


def _describe_training(challenger: Challenger, cut: str) -> list[str]:
    counts = challenger.counts
    trained = (
        f"Trained on {counts['parcels']:,} parcels ordered before {cut}, {counts['in_flight']:,} of them in flight."
    )
    left_out = ", ".join(
        f"{counts[name]:,} {name.replace('_', ' ')}"
        for name in ("lost", "beyond_max_deviation", "before_window")
        if counts[name]
    )
    if left_out:
        trained += f" Left out: {left_out}."
    sentences = [trained]
    if challenger.pooled:
        sentences.append(
            f"The pooled model serves {len(challenger.pooled):,} carrier(s) without a model of their own: "
            f"{_some(challenger.pooled)}."
        )
    if challenger.changed:
        sentences.append(f"The forecasts follow a recent change in the deliveries of {_some(challenger.changed)}.")
    return sentences


def _describe_version(version: Version) -> str:
    tags = version.tags
    status = "is the champion" if "champion" in version.aliases else "is not the champion"
    label = ", synthetic data" if tags["synthetic"] == "true" else ""
    return f"{MODEL} version {version.number} ({tags['family']}{label}) {status}. {tags['reason']}"


def _version_fields(version: Version, challenger: Challenger | None) -> dict[str, Any]:
    tags = version.tags
    return {
        "model": MODEL,
        "version": version.number,
        "new_version": challenger is not None,
        "promoted": tags.get("decision") == "promoted",
        "champion": "champion" in version.aliases,
        "synthetic": tags["synthetic"] == "true",
        **{name: tags[name] for name in ("reason", "family", "cut", "data_digest")},
        "training": challenger and challenger.counts,
        "own_models": challenger and challenger.own_models,
        "pooled_carriers": challenger and challenger.pooled,
        "recent_changes": challenger and challenger.changed,
    }


@dataclass(frozen=True)
class Reported(Generic[_Findings]):
    """Findings, with where their report and their MLflow run are."""

    findings: _Findings
    tracked: TrackedRun

    def to_json(self) -> dict[str, Any]:
        return self.findings.to_json() | _locations(self.tracked)

    def __str__(self) -> str:
        return f"{self.findings}\n{_describe_locations(self.tracked)}"


class Backtested(Reported[BacktestResult]):
    """The result of the `backtest` flow."""


@dataclass(frozen=True)
class Retrained:
    """The result of the `retrain` flow.

    `challenger` is None if an earlier run with the same data, settings and code had already registered `version`.
    `findings` is None if no backtest ran.
    """

    version: Version
    tracked: TrackedRun
    challenger: Challenger | None = None
    findings: BacktestResult | None = None
    drift: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def unchanged(cls, version: Version, tracked: TrackedRun) -> Self:
        return cls(
            version,
            tracked,
            notes=[f"Nothing to do: the same data, settings and code made version {version.number} already."],
        )

    def to_json(self) -> dict[str, Any]:
        return {
            **_version_fields(self.version, self.challenger),
            "drift": self.drift,
            "notes": self.notes,
            "backtest": self.findings and self.findings.to_json(),
            **_locations(self.tracked),
        }

    def __str__(self) -> str:
        lines = list(self.notes) if self.findings is None else [str(self.findings), *self.notes]
        training = [] if self.challenger is None else _describe_training(self.challenger, self.version.tags["cut"])
        if moved := [row["carrier"] for row in self.drift if row["moved"]]:
            training.append(f"Drift since the last retraining: {_some(moved)}.")
        if training:
            lines.append(" ".join(training))
        return "\n".join([*lines, _describe_version(self.version), _describe_locations(self.tracked)])


@dataclass(frozen=True)
class Refreshed:
    """The result of the `refresh` flow.

    If there was no new export, `skipped` says so, `challenger` is None and `version` is the champion.
    """

    version: Version
    tracked: TrackedRun
    challenger: Challenger | None = None
    skipped: str = ""
    notes: list[str] = field(default_factory=list)
    morning: Morning | None = None

    @property
    def is_promoted(self) -> bool:
        return not self.skipped and self.version.tags["decision"] == "promoted"

    def sentences(self) -> list[str]:
        """What became of the model."""
        if self.challenger is None:
            return [self.skipped, *self.notes]
        training = " ".join(_describe_training(self.challenger, self.version.tags["cut"]))
        return [_describe_version(self.version), training, *self.notes]

    def warnings(self) -> list[str]:
        """Those of the `sentences` that someone should act on."""
        return self.notes if self.skipped or self.is_promoted else [_describe_version(self.version), *self.notes]

    def to_json(self) -> dict[str, Any]:
        return {
            **_version_fields(self.version, self.challenger),
            "promoted": self.is_promoted,
            "reason": self.skipped or self.version.tags["reason"],
            "refreshes": self.version.refreshes,
            "notes": self.notes,
            "morning": self.morning and {**self.morning.figures(), "changes": self.morning.changes},
            **_locations(self.tracked),
        }

    def __str__(self) -> str:
        findings = [] if self.morning is None else [*self.morning.headline(), *self.morning.changes]
        return "\n".join([*findings, *self.sentences(), _describe_locations(self.tracked)])
