"""The master problem of column generation, in HiGHS: one plan for each order, within the limits that orders share.

A column is one order's plan. An order may also stay unshipped, at a cost that outweighs all others.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, NamedTuple, TypeVar

import highspy
import numpy as np

from shipcast.arrays import Floats
from shipcast.interrupts import run_interruptibly

Key = TypeVar("Key", bound=Hashable)

UNSHIPPED = -1
_TOLERANCE = 1e-7
_INFINITY = highspy.kHighsInf
_EXPECTED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)

log = logging.getLogger(__name__)


class Column(NamedTuple, Generic[Key]):
    """One plan for one order, with the units that it takes of each limit."""

    order: int
    cost: float
    usage: Mapping[Key, int]


class Relaxation(NamedTuple, Generic[Key]):
    """The optimum of the linear program, with the dual price of each limit that binds."""

    value: float
    prices: dict[Key, float]
    shares: Floats  # of each column


class Master(Generic[Key]):
    """The columns found so far, and the limits that they share. A choice lists each order's column, or UNSHIPPED."""

    def __init__(self, orders: int) -> None:
        self.orders = orders
        self.columns: list[Column[Key]] = []
        self.limits: dict[Key, int] = {}
        self.overrun_costs: dict[Key, float] = {}  # for a unit, of the limits that may be passed
        self.failures: list[
            str
        ] = []  # the statuses with which HiGHS stopped, other than at the optimum or the deadline
        self._known: dict[tuple[int, frozenset[tuple[Key, int]]], int] = {}
        self._program = _Program(self, range(orders), self.limits)

    def add(self, column: Column[Key]) -> int:
        """Returns the column's number. One that uses the same as a known one, at no less cost, gets that one's."""
        key = (column.order, frozenset(column.usage.items()))
        if key not in self._known or column.cost < self.columns[self._known[key]].cost - _TOLERANCE:
            self._known[key] = len(self.columns)
            self.columns.append(column)
        return self._known[key]

    def used(self, choice: Iterable[int]) -> dict[Key, int]:
        used: dict[Key, int] = defaultdict(int)
        for column in choice:
            for key, units in self.columns[column].usage.items() if column != UNSHIPPED else ():
                used[key] += units
        return used

    def overruns(self, choice: Sequence[int]) -> dict[Key, int]:
        used = self.used(choice)
        keys = (*used, *self.overrun_costs)
        return {key: used[key] - self.limits[key] for key in keys if used[key] > self.limits[key]}

    def rank(self, choice: Sequence[int]) -> tuple[float, float]:
        """The orders left unshipped, and the cost. Both are infinite for a choice that breaks a limit."""
        if not (overruns := self.overruns(choice)).keys() <= self.overrun_costs.keys():
            return np.inf, np.inf
        cost = sum(self.columns[column].cost for column in choice if column != UNSHIPPED)
        return choice.count(UNSHIPPED), cost + sum(self.overrun_costs[key] * units for key, units in overruns.items())

    def lower_bound(self, prices: Mapping[Key, float], least: Floats, unshipped: int) -> float:
        """On the cost of any choice with so many orders unshipped. `least` is each order's lowest cost with charges."""
        shipped = np.sort(least)[: self.orders - unshipped]
        return float(shipped.sum()) - sum(price * self.limits[key] for key, price in prices.items())

    def unshipped_cost(self) -> float:
        return 100 * (max(column.cost for column in self.columns) + max(self.overrun_costs.values(), default=0) + 1)

    def relax(self, unshipped_cost: float, most_unshipped: int, deadline: float) -> Relaxation[Key] | None:
        """Solves the linear program from its last basis. Returns None at the deadline, or if HiGHS fails."""
        program = self._program
        program.add(range(len(program.columns), len(self.columns)))
        program.allow_unshipped(unshipped_cost, most_unshipped)
        if program.run(deadline) != highspy.HighsModelStatus.kOptimal:
            return None
        solution = program.highs.getSolution()
        duals = solution.row_dual
        prices = {key: -duals[row] for key, row in program.rows.items() if -duals[row] > _TOLERANCE}
        prices |= {key: min(prices[key], cost) for key, cost in self.overrun_costs.items() if key in prices}
        shares = np.array(solution.col_value)[list(program.columns.values())]
        return Relaxation(program.highs.getObjectiveValue(), prices, shares)

    def improve(self, choice: list[int], columns: Sequence[int], gap: float, deadline: float) -> list[int]:
        """Chooses again, among `columns`, for the orders that have one there. `choice` must keep the limits."""
        free = sorted({self.columns[column].order for column in columns})
        fixed = list(choice)
        for order in free:
            fixed[order] = UNSHIPPED
        used = self.used(fixed)
        program = _Program(self, free, {key: units - used[key] for key, units in self.limits.items()})
        start = {choice[order] for order in free} - {UNSHIPPED}
        program.add(sorted({*columns, *start}))
        program.allow_unshipped(self.unshipped_cost(), len(free))
        highs, variables = program.highs, np.array(list(program.columns.values()), np.int32)
        highs.changeColsIntegrality(len(variables), variables, np.ones(len(variables), np.uint8))
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", max(gap, _TOLERANCE))
        highs.setSolution(len(variables), variables, np.array([float(column in start) for column in program.columns]))
        program.run(deadline)
        if (solution := highs.getSolution()).value_valid:
            values = solution.col_value
            for column in (column for column, variable in program.columns.items() if values[variable] > 0.5):
                fixed[self.columns[column].order] = column
        return min(choice, fixed, key=self.rank)


class _Program(Generic[Key]):
    """A model in HiGHS. A limit gets a row only once the columns could break it, as most never bind."""

    def __init__(self, master: Master[Key], orders: Sequence[int], limits: Mapping[Key, int]) -> None:
        self._master, self._limits, self._count = master, limits, len(orders)
        self._order_row = {order: row for row, order in enumerate(orders)}
        self.rows: dict[Key, int] = {}
        self.columns: dict[int, int] = {}  # each one's variable
        self._waiting: dict[Key, dict[int, int]] = defaultdict(dict)  # the units by variable, of limits without a row
        self._demand: dict[Key, int] = defaultdict(int)
        self.highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.highs.HandleUserInterrupt = True
        self._add_rows([(1.0, 1.0, {})] * self._count + [(0.0, _INFINITY, {})])
        self._add_variables([(0.0, {row: 1, self._count: 1}) for row in range(self._count)])

    def allow_unshipped(self, cost: float, most: int) -> None:
        self.highs.changeColsCost(self._count, np.arange(self._count, dtype=np.int32), np.full(self._count, cost))
        self.highs.changeRowBounds(self._count, 0.0, most)

    def add(self, columns: Iterable[int]) -> None:
        variables, due = [], dict.fromkeys(key for key in self._master.overrun_costs if key not in self.rows)
        for variable, number in enumerate(columns, self.highs.getNumCol()):
            order, cost, usage = self._master.columns[number]
            entries, self.columns[number] = {self._order_row[order]: 1}, variable
            for key, units in usage.items():
                if key in self.rows:
                    entries[self.rows[key]] = units
                else:
                    self._waiting[key][variable] = units
                    self._demand[key] += units
                    if self._demand[key] > self._limits[key]:
                        due[key] = None
            variables.append((cost, entries))
        self._add_variables(variables)
        self.rows |= {key: row for row, key in enumerate(due, self.highs.getNumRow())}
        self._add_rows([(-_INFINITY, self._limits[key], self._waiting.pop(key, {})) for key in due])
        costs = self._master.overrun_costs
        self._add_variables([(costs[key], {self.rows[key]: -1}) for key in due if key in costs])

    def run(self, deadline: float) -> Any:
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + max(deadline - time.perf_counter(), 1e-3))
        run_interruptibly(self._run_on_a_new_thread, self.highs.cancelSolve)
        status = self.highs.getModelStatus()
        if status not in _EXPECTED:
            name = self.highs.modelStatusToString(status)
            log.warning("HiGHS stopped with the status %r, so a wave's search may end early.", name)
            self._master.failures.append(name)
        return status

    def _run_on_a_new_thread(self) -> None:
        """HiGHS keeps a pool of workers for each calling thread, and refuses to run there with another `threads`."""
        with ThreadPoolExecutor(1) as thread:
            thread.submit(self.highs.run).result()

    def _add_variables(self, variables: Sequence[tuple[float, Mapping[int, int]]]) -> None:
        costs, count = np.array([cost for cost, _ in variables]), len(variables)
        bounds = np.zeros(count), np.full(count, _INFINITY)
        self.highs.addCols(count, costs, *bounds, *_compressed([entries for _, entries in variables]))

    def _add_rows(self, rows: Sequence[tuple[float, float, Mapping[int, int]]]) -> None:
        lower, upper = (np.array([row[side] for row in rows], float) for side in (0, 1))
        self.highs.addRows(len(rows), lower, upper, *_compressed([entries for *_, entries in rows]))


def _compressed(vectors: Sequence[Mapping[int, int]]) -> tuple[int, Any, Any, Floats]:
    """Sparse vectors as HiGHS takes them: the count of entries, each vector's start, the indices and the values."""
    starts = np.cumsum([0, *map(len, vectors)], dtype=np.int32)
    indices = np.array([index for vector in vectors for index in vector], np.int32)
    return (
        len(indices),
        starts[:-1],
        indices,
        np.array([value for vector in vectors for value in vector.values()], float),
    )
