"""Weekly and daily runs on a small history, without validation and backtest."""

import numpy as np

from shipcast.flows.refresh import refresh_champion
from shipcast.flows.summaries import Retrained
from shipcast.forecast.training.trainer import Trainer
from shipcast.jobs import run_here
from shipcast.registry.runs import Run
from shipcast.settings import Settings
from shipcast.tasks import registry, training
from shipcast.tasks.champion import review_champion
from shipcast.tasks.context import RunContext
from shipcast.tasks.refreshing import load_champion
from shipcast.tasks.tracking import TrackedRun
from tests.support import history, workspace_of
from tests.system.servers import until

SETTINGS = Settings(training={"effort": "quick", "trials": 1, "families": ["forest"]})
DEVIATIONS = np.random.default_rng(0).binomial(2, 0.3, 600)
FIRST_DAYS = 40


def workspace(site, deviations=DEVIATIONS, as_of=None):
    return workspace_of(history(deviations), site.home / "data", SETTINGS, as_of)


def context_of(known, settings=SETTINGS, day=None):
    run = Run.start("test", {})
    folder = known.source / run.run_id
    folder.mkdir()
    return RunContext(known, settings, TrackedRun(run, folder), day or known.cut)


def weekly_run(known, family="forest"):
    """Trains on a workspace as `retrain` does, without a backtest. Returns what the flow would."""
    settings = SETTINGS.with_overrides(training=SETTINGS.training.with_overrides(families=(family,)))
    context = context_of(known, settings)
    review = review_champion.fn(context)
    search = Trainer.on(known, settings).search(run_here, review.configs)
    challenger = training.fit_challenger.fn(context, family, search)
    version = registry.register_and_promote.fn(context, challenger, None)
    return Retrained(version, context.tracked, challenger, drift=review.drift)


def daily_run(known, settings=SETTINGS, day=None):
    context = context_of(known, settings, day)
    return refresh_champion(context, load_champion.fn(context))


def was_announced(stack, event, version):
    return until(lambda: version.tags["reason"] in [each["payload"]["message"] for each in stack.events(event)])
