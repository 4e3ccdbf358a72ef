"""The flags that start a trial and a log."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from typer import BadParameter

from shipcast.enums import Method

if TYPE_CHECKING:
    from shipcast.settings import Settings
    from shipcast.trial.arms import Trial
    from shipcast.trial.writer import DecisionLog

log = logging.getLogger(__name__)


def start_trial(share: float | None, control: Method | None, settings: "Settings") -> "Trial | None":
    from shipcast.trial.arms import Trial

    if share is None:
        if control is not None:
            raise BadParameter("it is the other arm of a trial. Add --trial SHARE.", param_hint="--control")
        return None
    trial = Trial(share, control or "quoted", settings.trial.salt)
    if trial.control == settings.routing.method and not settings.routing.look_ahead:
        log.warning("Both arms route by %s, so they will not differ. Choose another --control.", trial.control)
    return trial


def start_log(folder: Path | None, trial: "Trial | None") -> "DecisionLog | None":
    from shipcast.trial.writer import DecisionLog

    if trial and folder is None:
        log.warning("Without --log DIR, nothing is recorded, and `shipcast trial` cannot compare the arms.")
    return None if folder is None else DecisionLog(folder)
