"""The master problem of a wave, where HiGHS does not run as usual."""

import time
from concurrent.futures import ThreadPoolExecutor

import highspy

from shipcast.optimisation.master import Column, Master


def two_orders(room):
    """Each order costs 1 and needs a unit of the room."""
    master = Master(2)
    master.limits["room"] = room
    for order in range(2):
        master.add(Column(order, 1.0, {"room": 1}))
    return master


def ship_all(master):
    return master.relax(unshipped_cost=0.0, most_unshipped=0, deadline=time.perf_counter() + 3600)


def test_a_status_that_is_not_the_deadline_is_reported(caplog):
    master = two_orders(room=1)
    assert ship_all(master) is None
    assert "HiGHS stopped with the status 'Infeasible'" in caplog.text
    assert master.failures == ["Infeasible"]


def test_it_runs_on_a_thread_where_the_caller_uses_highs_with_two_threads():
    def callers_own_program():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.addVar(0, 1)
        return highs.run()

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(callers_own_program).result() == highspy.HighsStatus.kOk
        assert thread.submit(ship_all, two_orders(room=2)).result().value == 2
        assert thread.submit(callers_own_program).result() == highspy.HighsStatus.kOk
