"""What an engine answers."""

from typing import NamedTuple

from shipcast.optimisation.problem import Allocation


class Solution(NamedTuple):
    """The best plan found and a lower bound on the objective. `proven` with no plan means that none exists."""

    allocation: Allocation | None
    bound: float
    proven: bool
    note: str | None = None


UNSOLVED = Solution(None, 0.0, proven=False)
