"""A real Dask scheduler with two worker processes, on loopback."""

import sys
from contextlib import ExitStack, contextmanager

from optuna import load_study
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from shipcast.jobs import ONE_THREAD
from tests.system.servers import free_port, running, until

DASK = (sys.executable, "-m", "dask")
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def dask_cluster(env, folder):
    """Yields a client of the scheduler, and the workers' processes by their names."""
    from distributed import Client

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as processes:

        def start(name, *arguments):
            command = [*DASK, *arguments, *ON_LOOPBACK]
            return processes.enter_context(running(command, env | ONE_THREAD, folder / f"{name}.log", folder))

        start("scheduler", "scheduler", "--port", port)
        flags = ("--nthreads", 1, "--no-nanny", "--local-directory", folder)
        workers = {name: start(name, "worker", address, "--name", name, *flags) for name in ("one", "two")}
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(len(workers), timeout=120)
            yield client, workers


def kill_one_in_a_trial(client, workers):
    """Sends SIGKILL to the first worker that is seen fitting a hazard model in a search."""

    def searching():
        stacks = {address: str(tasks) for address, tasks in client.call_stack().items()}
        return next(
            (address for address, stack in stacks.items() if "in tune" in stack and "in fit_leg" in stack), None
        )

    names = {address: each["name"] for address, each in client.scheduler_info()["workers"].items()}
    workers[names[until(searching, pause=0.02)]].kill()


def unfinished_trials(home):
    """How many trials the searches in a home began and never ended."""
    journals = (JournalStorage(JournalFileBackend(str(file))) for file in home.glob("cache/*/*/*.optuna.log"))
    studies = (load_study(study_name="tuning", storage=journal) for journal in journals)
    return sum(len(study.get_trials(states=(TrialState.RUNNING,))) for study in studies)
