"""A signal handler that raises, as that of Ctrl-C does, ends the call with its own exception and harms nothing."""

import signal
import sys
import threading
from contextlib import contextmanager
from itertools import cycle

import numpy as np
import pytest

from shipcast.arrays import compiled
from shipcast.domain.priced_order import Allocation
from shipcast.history.parcels import to_columns
from shipcast.ingest.dataset import read_file
from shipcast.network.orders import to_orders
from shipcast.network.state import NetworkState
from shipcast.routing.promise import Promiser
from shipcast.routing.router import Router
from shipcast.routing.wave import plan_wave
from shipcast.settings import Routing
from shipcast.tables.schema import ORDERS
from tests.optimisation.orders import random_order, solve
from tests.support import network_of, route


class Stopped(Exception):
    """What a program's own handler might raise."""


@contextmanager
def raising_on_alarm(error):
    def handle(*_):
        raise error

    usual = signal.signal(signal.SIGALRM, handle)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)


def test_no_python_runs_while_a_result_is_built():
    """Handlers run only in Python code, so this holds wherever a signal may fall."""

    @compiled
    def nested(units):
        return Allocation(units + 1, units.reshape(1, -1)), (units * 0.5, 1, True)

    units, frames = np.arange(3), []
    nested(units)
    sys.setprofile(lambda frame, event, _: event == "call" and frames.append(frame.f_code.co_name))
    allocation, rest = nested(units)
    sys.setprofile(None)
    assert set(frames) <= {"nested"}  # Numba tells a profiler of the call itself.
    assert (allocation.options.tolist(), allocation.units.tolist(), rest[1:]) == ([1, 2, 3], [[0, 1, 2]], (1, True))


def test_an_interrupt_while_compiling_waits_for_a_safe_point(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    @compiled
    def total(units):
        return units.sum()

    with raising_on_alarm(KeyboardInterrupt), pytest.raises(KeyboardInterrupt) as caught:  # noqa: PT012
        signal.setitimer(signal.ITIMER_REAL, 0.02)
        while True:
            total(np.arange(4))
    assert not [entry for entry in caught.traceback if "numba" in entry.path.parts or "llvmlite" in entry.path.parts]
    assert total(np.arange(4)) == 6


def test_a_handlers_own_exception_is_not_taken_for_a_failure_of_scip(monkeypatch):
    from shipcast.optimisation.solvers import scip

    def signalled(work, stop):
        def signal_and_work():
            signal.pthread_kill(threading.main_thread().ident, signal.SIGALRM)
            work()

        return run_interruptibly(signal_and_work, stop)

    run_interruptibly = scip.run_interruptibly
    monkeypatch.setattr(scip, "run_interruptibly", signalled)
    with raising_on_alarm(Stopped), pytest.raises(Stopped):
        solve(random_order(1, [2, 2], rules=False), engine="milp")


@pytest.fixture(scope="module")
def calls(retailer, settings, workspace, oracles):
    network, oracle = network_of(retailer, settings), oracles["blend"]
    orders = list(to_orders(read_file(retailer, ORDERS, settings).frame))[:4]
    # The rows are read beforehand, as Polars turns some interrupts into a TypeError of its own.
    router, parcels = Router(oracle, Routing()), to_columns(workspace.parcels().unpack().head(50))
    return {
        "route": lambda: [plan.objective for plan in route(network, orders, oracle)],
        "wave": lambda: [plan.objective for plan in plan_wave(router, orders, NetworkState(network)).plans],
        "promise": lambda: Promiser(router).promise(orders[0], NetworkState(network)).promised_date,
        "forecast": lambda: oracle.forecast(parcels).deviations.mean().tolist(),
        "solve": lambda: solve(random_order(1, [2, 2], rules=False), "cvar").objective,
    }


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", ["route", "wave", "promise", "forecast", "solve"])
def test_hundreds_of_interrupts_leave_the_answers_as_they_were(calls, name):
    call = calls[name]
    expected, interrupts = call(), 0
    delays, errors = np.random.default_rng(0).uniform(1e-4, 1e-2, 200), cycle([KeyboardInterrupt, SystemExit])
    for delay, error in zip(delays, errors, strict=False):
        with raising_on_alarm(error):
            try:
                signal.setitimer(signal.ITIMER_REAL, delay)
                while signal.getitimer(signal.ITIMER_REAL)[0]:  # Python drops an exception that falls in a finaliser.
                    assert call() == expected
            except error:
                interrupts += 1
    assert interrupts > 150
    assert call() == expected
