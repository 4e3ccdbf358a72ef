"""Tasks that register a challenger, and decide whether it or the champion serves."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path

from shipcast.forecast.evaluation.model_selection import HoldoutEvaluation
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.jobs import save_configs
from shipcast.forecast.training.prepare import TooLittleHistory
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.workspace import Workspace
from shipcast.promotion.comparison import PromotionDecision, confirm, decide
from shipcast.registry import versions
from shipcast.registry.locks import promotion_lock
from shipcast.registry.names import FILES, Part
from shipcast.registry.runs import Run
from shipcast.results.exports import export_tags
from shipcast.settings import Settings
from shipcast.source_digest import source_digest
from shipcast.storage import key_of
from shipcast.tasks.champion import stored_oracle
from shipcast.tasks.compute import run_jobs
from shipcast.tasks.context import RunContext
from shipcast.tasks.decorators import mlflow_step
from shipcast.tasks.tracking import emit
from shipcast.tasks.training import Challenger

_OUTCOMES = {"promote": "promoted", "refuse": "refused", "hold": "held"}

log = logging.getLogger(__name__)


def inputs_of(workspace: Workspace, settings: Settings, champion: int | None = None) -> str:
    """Returns the value of a version's `inputs` tag: a hash of the data, code and settings that produce it.

    A refresh also depends on the `champion` that it starts from.
    """
    return key_of(workspace.digest, source_digest(), settings.model_dump(mode="json", exclude={"compute"}), champion)


@mlflow_step
def find_existing_version(context: RunContext) -> versions.Version | None:
    """Returns the version that a finished run with the same data, code and settings registered, if any."""
    version = versions.with_inputs(inputs_of(context.workspace, context.settings))
    return version if version is not None and "decision" in version.tags else None


@mlflow_step
def register_and_promote(
    context: RunContext, challenger: Challenger, evaluation: HoldoutEvaluation | None
) -> versions.Version:
    """Registers a retrained challenger, and promotes it unless it is worse than the champion or is held."""
    parts: dict[Part, Path] = {}
    tags = {"inputs": inputs_of(context.workspace, context.settings)}
    if evaluation is not None:
        parts["holdout_oracle"] = evaluation.trained.oracles[challenger.family]
        tags |= {"holdout": str(evaluation.holdout), "crps": f"{evaluation.crps[challenger.family]:.4f}"}
    return register_and_decide(
        context,
        challenger,
        lambda current: _compare_with_champion(current, context, challenger, evaluation),
        tags,
        parts,
    )


def register_and_decide(
    context: RunContext,
    challenger: Challenger,
    compare: Callable[[versions.Version | None], PromotionDecision],
    tags: Mapping[str, str],
    parts: Mapping[Part, Path],
) -> versions.Version:
    """Registers the challenger with further `tags` and `parts`, and does what `compare` decides given the champion.

    The `verdict` tag is written before the aliases move and the `decision` tag afterwards. If a run is killed in
    between, the next run with the same `inputs` tag can therefore complete the promotion.
    """
    run = context.tracked.run

    def judge() -> PromotionDecision:
        current = versions.aliased("champion")
        decision = compare(current)
        scores = {"challenger_crps": decision.challenger_crps, "champion_crps": decision.champion_crps}
        run.log(metrics={"promotion": scores})
        return replace(decision, opponent=current.number if current else 0)

    with promotion_lock():
        version = versions.with_inputs(tags["inputs"])
        version = version or _register(context, challenger, {**tags, **judge().tags}, parts)
        while "decision" not in version.tags:
            try:
                _carry_out(version, run)
            except versions.ChampionChanged as change:
                log.warning("%s The challenger is compared with it.", change)
                versions.tag(version.number, **judge().tags)
            version = versions.numbered(version.number)
    run.log(tags={"version": version.number, **{name: version.tags[name] for name in ("family", "decision", "reason")}})
    return version


def _carry_out(version: versions.Version, run: Run) -> None:
    """A refresh leaves the alias `previous` where it is, so that a rollback still undoes the last retraining."""
    outcome = _OUTCOMES[version.tags["verdict"]]
    if outcome == "promoted":
        versions.promote(
            version.number, int(version.tags["compared_with"]), keep_previous=version.refreshes is not None
        )
    else:
        emit(f"promotion.{outcome}", version.tags["reason"], version=version.number, mlflow=run.url)
    versions.tag(version.number, decision=outcome)


def _compare_with_champion(
    current: versions.Version | None, context: RunContext, challenger: Challenger, evaluation: HoldoutEvaluation | None
) -> PromotionDecision:
    """The scores are set against the champion as it was retrained, since a refreshed one has seen nearly all orders."""

    def challenger_at(cut: date) -> Oracle | None:
        try:
            trainer = Trainer.on(context.workspace, context.settings, cut)
            trained = trainer.fit(run_jobs, challenger.configs, [challenger.family], with_means=False)
        except TooLittleHistory:
            return None
        return load_oracle(trained.oracles[challenger.family])

    champion = stored_oracle(current, "oracle", context)
    if current is not None and champion is None:
        return PromotionDecision(False, "").holding(
            f"The champion, version {current.number}, cannot be read, so nothing could be compared. Restore its files."
        )
    retrained = current and versions.retrained(current)
    as_retrained = champion if retrained == current else stored_oracle(retrained, "oracle", context)
    stored = (as_retrained or champion, stored_oracle(retrained, "holdout_oracle", context))
    champions = [oracle for oracle in stored if oracle is not None]
    earliest = evaluation.holdout.start if evaluation else date.min
    decision = decide(champions, challenger_at, earliest, context.workspace, context.settings, champion)
    if champion is None:
        return decision
    return confirm(decision, champion, load_oracle(challenger.file), context.workspace, context.settings)


def _register(
    context: RunContext, challenger: Challenger, tags: Mapping[str, str], parts: Mapping[Part, Path]
) -> versions.Version:
    configs_file = context.tracked.folder / FILES["configs"]
    save_configs(challenger.configs, configs_file)
    usual_tags = {
        "family": challenger.family,
        "cut": str(context.workspace.cut),
        "synthetic": str(context.settings.synthetic).lower(),
        "data_digest": context.workspace.digest,
        **export_tags(context.workspace, context.settings, context.day),
    }
    files: dict[Part, Path] = {"oracle": challenger.file, "configs": configs_file, **parts}
    return versions.register(context.tracked.run, files, {**usual_tags, **tags})
