"""Deletes old refreshed versions, so that one a day does not fill the disk or the registry's list."""

from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from shipcast.endpoints import tracking_uri
from shipcast.registry.locks import alias_lock
from shipcast.registry.names import MODEL
from shipcast.registry.versions import Version, versions

REFRESHED_VERSIONS_KEPT = 7


def prune_refreshed() -> list[int]:
    """Deletes all but the newest refreshed versions, with their files. Returns their numbers.

    A version with an alias stays, and so does every run.
    """
    deleted = []
    for version in _prunable():
        with alias_lock() as client:  # Nobody can promote it meanwhile.
            if not client.get_model_version(MODEL, str(version.number)).aliases:
                artifacts = client.get_run(version.run_id).info.artifact_uri
                get_artifact_repository(artifacts, tracking_uri()).delete_artifacts("model")
                client.delete_model_version(MODEL, str(version.number))
                deleted.append(version.number)
    return deleted


def _prunable() -> list[Version]:
    refreshed = [version for version in versions() if version.refreshes is not None]
    return [version for version in refreshed[REFRESHED_VERSIONS_KEPT:] if not version.aliases]
