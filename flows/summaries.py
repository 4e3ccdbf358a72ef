"""What the flows return. Each prints its own summary."""

from dataclasses import dataclass, field
from typing import Any, Self

from shipcast.backtest.report import REPORT
from shipcast.backtest.result import BacktestResult
from shipcast.local.endpoints import tracking_uri, without_password
from shipcast.registry.files import MODEL
from shipcast.registry.versions import Version
from shipcast.tasks.tracking import TrackedRun
from shipcast.tasks.training import Challenger


def _whereabouts(tracked: TrackedRun) -> dict[str, str | None]:
    report = tracked.folder / REPORT
    return {
        "run_id": tracked.run.run_id,
        "tracking_uri": without_password(tracking_uri()),
        "report": str(report) if report.exists() else None,
    }


def _where_to_look(tracked: TrackedRun) -> str:
    report = _whereabouts(tracked)["report"]
    return (
        f"Report: {report}\n" if report else ""
    ) + f"MLflow run: {tracked.run.run_id} in {without_password(tracking_uri())}"


@dataclass(frozen=True)
class Backtested:
    findings: BacktestResult
    tracked: TrackedRun

    def to_json(self) -> dict[str, Any]:
        return self.findings.to_json() | _whereabouts(self.tracked)

    def __str__(self) -> str:
        return f"{self.findings}\n\n{_where_to_look(self.tracked)}"


@dataclass(frozen=True)
class Retrained:
    """`challenger` is None where the same data and settings had made `version` already."""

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
        tags, challenger = self.version.tags, self.challenger
        return {
            "model": MODEL,
            "version": self.version.number,
            "new_version": challenger is not None,
            "promoted": tags["decision"] == "promoted",
            "champion": "champion" in self.version.aliases,
            "synthetic": tags["synthetic"] == "true",
            **{name: tags[name] for name in ("reason", "family", "cut", "data_digest")},
            "training": challenger and challenger.counts,
            "own_models": challenger and challenger.own_models,
            "pooled_carriers": challenger and challenger.pooled,
            "drift": self.drift,
            "notes": self.notes,
            "backtest": self.findings and self.findings.to_json(),
            **_whereabouts(self.tracked),
        }

    def __str__(self) -> str:
        tags, lines = self.version.tags, list(self.notes)
        if self.findings is not None:
            lines.append(f"Winner: {self.findings.winner_reason}")
        if self.challenger is not None:
            counts, pooled = self.challenger.counts, self.challenger.pooled
            left_out = ", ".join(
                f"{counts[name]:,} {name.replace('_', ' ')}"
                for name in ("lost", "beyond_max_deviation", "before_window")
                if counts[name]
            )
            lines.append(
                f"Trained on {counts['parcels']:,} parcels ordered before {tags['cut']}, "
                f"{counts['in_flight']:,} of them in flight." + (f" Left out: {left_out}." if left_out else "")
            )
            if pooled:
                lines.append(
                    f"The pooled model serves {len(pooled):,} thin carrier(s): "
                    f"{', '.join(pooled[:8])}{', ...' * (len(pooled) > 8)}."
                )
        if moved := [row["carrier"] for row in self.drift if row["moved"]]:
            lines.append(f"Drift since the last champion: {', '.join(moved)}.")
        standing = "is the champion" if "champion" in self.version.aliases else "is not the champion"
        label = ", synthetic data" if tags["synthetic"] == "true" else ""
        lines += [
            f"{MODEL} version {self.version.number} ({tags['family']}{label}) {standing}. {tags['reason']}",
            _where_to_look(self.tracked),
        ]
        return ("" if self.findings is None else f"{self.findings}\n\n") + "\n".join(lines)
