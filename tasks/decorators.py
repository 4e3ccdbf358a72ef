"""Decorators for the two kinds of task: `step`, and `mlflow_step`, which retries while MLflow is unavailable.

Neither uses Prefect's cache, which hashes whole inputs and does not notice a changed file. Results are cached in the
workspace instead, under names derived from their inputs.
"""

from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE

from shipcast.registry.connection import RegistryUnavailable

RETRY_SECONDS = [2.0, 10.0, 30.0]


def _mlflow_was_unavailable(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.data, RegistryUnavailable)


step = task(cache_policy=NO_CACHE, persist_result=False)
mlflow_step = task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=len(RETRY_SECONDS),
    retry_delay_seconds=RETRY_SECONDS,
    retry_condition_fn=_mlflow_was_unavailable,
)
