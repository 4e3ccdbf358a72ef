"""The automation by which a shared Prefect server notices that a worker's machine is gone."""

from datetime import timedelta

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import WorkPoolFilter, WorkPoolFilterName
from prefect.client.schemas.objects import StateType
from prefect.events.actions import ChangeFlowRunState
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture

AUTOMATION = "shipcast: crash the runs of a lost machine"
SILENCE = timedelta(minutes=20)
"""A run sends a heartbeat every 3 minutes, and a server that has restarted can hold the run's last event back for 15.

Any less could turn a completed run into a crashed one.
"""

_HEARTBEAT = "prefect.flow-run.heartbeat"
_LAST_STATES = ("Completed", "Failed", "TimedOut", "Cancelled", "Crashed", "Paused", "Suspended")
"""The states in which a run stops its heartbeats for a good reason."""


def crash_silent_runs(pool: str, silence: timedelta = SILENCE) -> None:
    """Has the server mark a run of the pool's deployments as crashed when its heartbeats stop.

    An earlier automation is brought up to date, and stays off if an operator has turned it off.
    """
    with get_client(sync_client=True) as client:
        deployments = client.read_deployments(work_pool_filter=WorkPoolFilter(name=WorkPoolFilterName(any_=[pool])))
        if not deployments:
            return
        trigger = EventTrigger(
            posture=Posture.Proactive,
            after={_HEARTBEAT},
            expect={_HEARTBEAT, *(f"prefect.flow-run.{state}" for state in _LAST_STATES)},
            match={"prefect.resource.id": "prefect.flow-run.*"},
            match_related={"prefect.resource.id": [f"prefect.deployment.{each.id}" for each in deployments]},
            for_each={"prefect.resource.id"},
            within=silence,
        )
        message = "The run has stopped sending heartbeats, so its machine is down or cut off. Check it, and run again."
        crash = ChangeFlowRunState(name="Crashed", state=StateType.CRASHED, message=message, force=False)
        automation = AutomationCore(name=AUTOMATION, trigger=trigger, actions=[crash])
        existing = client.read_automations_by_name(AUTOMATION)
        for each in existing:
            client.update_automation(each.id, automation.model_copy(update={"enabled": each.enabled}))
        if not existing:
            client.create_automation(automation)
