"""What every task after validation needs."""

from dataclasses import dataclass
from datetime import date

from shipcast.history.workspace import Workspace
from shipcast.settings import Settings
from shipcast.tasks.tracking import TrackedRun


@dataclass(frozen=True)
class RunContext:
    """The validated data of a flow run, its settings, and where its results are recorded."""

    workspace: Workspace
    settings: Settings
    tracked: TrackedRun
    day: date  # the as-of date, or else today
    gate_warnings: tuple[str, ...] = ()
