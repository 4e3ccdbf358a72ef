"""Tasks that bring the champion up to the newest export, with the family and the hyperparameters that it has."""

import logging
from dataclasses import dataclass, replace
from datetime import timedelta

from shipcast.errors import ShipcastError
from shipcast.forecast.journey_oracle import JourneyOracle
from shipcast.forecast.oracle import POOLED, Oracle
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.hyperparameters import default_config
from shipcast.forecast.training.jobs import load_configs
from shipcast.forecast.training.trainer import SearchResults
from shipcast.history.measures import Baseline
from shipcast.promotion.comparison import PromotionDecision, confirm, knows_any
from shipcast.registry import versions
from shipcast.registry.pruning import prune_refreshed
from shipcast.results.exports import find_baseline, history_digest, next_export_due
from shipcast.settings import Settings
from shipcast.tasks.champion import load_part, stored_oracle
from shipcast.tasks.context import RunContext
from shipcast.tasks.decorators import mlflow_step
from shipcast.tasks.registry import inputs_of, register_and_decide
from shipcast.tasks.tracking import emit
from shipcast.tasks.training import Challenger

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Champion:
    """The version that serves, and its oracle under the present export's events."""

    version: versions.Version
    oracle: Oracle


@mlflow_step
def champions_export(settings: Settings) -> Baseline:
    """What the gate compares the export with. That it is the same as yesterday's is no fault here."""
    return replace(find_baseline(settings), same_setup=())


@mlflow_step
def load_champion(context: RunContext) -> Champion:
    """Raises unless there is a champion that this history continues."""
    version = versions.aliased("champion")
    if version is None:
        raise ShipcastError("There is no champion to refresh. Run `shipcast retrain DATA` first.")
    oracle, workspace = stored_oracle(version, "oracle", context), context.workspace
    name = f"The champion, version {version.number},"
    if oracle is None:
        raise ShipcastError(f"{name} cannot be read. Restore its files, or run `shipcast models rollback`.")
    if oracle.preprocessing.synthetic != context.settings.synthetic or not knows_any(oracle, workspace.parcels()):
        raise ShipcastError(f"{name} was trained on other data than these. Check the path, or run `shipcast retrain`.")
    if workspace.cut < oracle.preprocessing.cut:
        ours, theirs = (cut - timedelta(days=1) for cut in (workspace.cut, oracle.preprocessing.cut))
        raise ShipcastError(
            f"{name} knows the history up to {theirs}, and this one ends on {ours}. Check that the export is the "
            "newest, or give a later --as-of."
        )
    return Champion(version, oracle)


@mlflow_step
def reason_to_skip(context: RunContext, champion: Champion) -> str | None:
    """Says why this export needs no refresh, if it does not.

    One that has served before is not promoted again, as that would undo a rollback.
    """
    workspace, digest = context.workspace, history_digest(context.workspace)
    inputs = inputs_of(workspace, context.settings, champion.version.number)
    for version in (champion.version, *versions.versions()):
        tags = version.tags
        is_same = tags.get("history_digest") == digest or tags.get("data_digest") == workspace.digest
        if is_same and version.number == champion.version.number:
            return f"There is no new export: version {version.number} has seen this one."
        if is_same and (version.aliases or tags.get("decision") == "promoted"):
            return f"There is no new export. Version {version.number} has seen this one, and has since been replaced."
        if tags.get("inputs") == inputs and "decision" in tags:
            return f"There is no new export. Version {version.number} has seen this one, and was {tags['decision']}."
    return None


@mlflow_step
def warn_if_export_is_overdue(context: RunContext) -> list[str]:
    """Emits `export.overdue` and returns its message, if the history should by now reach further than it does."""
    due = next_export_due(context.workspace.cut, context.settings)
    if due is None or context.day < due:
        return []
    message = (
        f"The export still ends on {context.workspace.cut - timedelta(days=1)}, and a newer one was due on {due}. "
        "Check the job that writes it. The champion serves on meanwhile."
    )
    log.warning("%s", message)
    emit("export.overdue", message, mlflow=context.tracked.run.url)
    return [message]


@mlflow_step
def hyperparameters_of(champion: Champion) -> SearchResults:
    """Those of an oracle of format 1 or 2 belong to other models, and are not used."""
    if isinstance(champion.oracle, JourneyOracle) and (configs := load_part(champion.version, "configs", load_configs)):
        return SearchResults(configs, [])
    fallback = (
        f"Version {champion.version.number} has no hyperparameters that this release can use, so the defaults serve "
        "until the next `retrain`."
    )
    return SearchResults({POOLED: default_config()}, [fallback])


@mlflow_step
def register_refresh(context: RunContext, champion: Champion, challenger: Challenger) -> versions.Version:
    """Registers the refreshed champion, and promotes it unless its rehearsal fails or the champion has changed."""
    workspace, number = context.workspace, champion.version.number

    def compare(current: versions.Version | None) -> PromotionDecision:
        if current is None or current.number != number:
            return PromotionDecision(False, f"Version {number} was replaced while it was refreshed. Refresh again.")
        decision = PromotionDecision(True, f"It brings version {number} up to {workspace.cut - timedelta(days=1)}.")
        return confirm(decision, champion.oracle, load_oracle(challenger.file), workspace, context.settings)

    retrained = champion.version.refreshes or number
    tags = {"inputs": inputs_of(workspace, context.settings, number), "refreshes": str(retrained)}
    return register_and_decide(context, challenger, compare, tags, {})


@mlflow_step
def delete_old_refreshes() -> None:
    if deleted := prune_refreshed():
        log.info("Deleted the old refreshed version(s) %s", ", ".join(map(str, deleted)))
