"""The one type that passes from forecasting to routing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from shipcast.arrays import Bools, Floats, Ints

View = Literal["contextual", "mean", "carrier", "overall"]
"""Which forecast a method asks for: the full one, its mean alone, the carrier's histogram or everyone's."""


@dataclass(frozen=True)
class Deviations:
    """Distributions of delivery date minus promised date, one a row.

    `days` (D,) are whole and ascending; negative is early. `probabilities` is (rows, D), and each row sums to 1.
    A row's statistics are summed within that row, so they do not depend on the other rows to the last bit.
    """

    days: Ints
    probabilities: Floats

    @classmethod
    def from_mappings(cls, rows: Sequence[Mapping[int, float]]) -> Self:
        """From one `{day: weight}` a row. Each row is scaled to sum to 1."""
        days = sorted({day for row in rows for day in row}) or [0]
        column = {day: index for index, day in enumerate(days)}
        weights = np.zeros((len(rows), len(days)))
        for index, row in enumerate(rows):
            weights[index, [column[day] for day in row]] = list(row.values())
        return cls(np.array(days), weights / weights.sum(axis=1, keepdims=True))

    def __len__(self) -> int:
        return len(self.probabilities)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Deviations":
        return Deviations(self.days, self.probabilities[rows])

    def expect(self, values: Floats | Ints | Bools) -> Floats:
        """Each row's expectation of `values` (D,), a value a day."""
        expectation: Floats = (self.probabilities * values).sum(axis=1)
        return expectation

    def mean(self) -> Floats:
        return self.expect(self.days)

    def late(self) -> Floats:
        """Each row's probability of arriving after the promised date."""
        return self.expect(self.days > 0)

    def cumulative(self) -> Floats:
        return np.cumsum(self.probabilities, axis=1)

    def quantile(self, level: float) -> Ints:
        """Each row's smallest day whose cumulative probability reaches `level`."""
        below = (self.cumulative() < level - 1e-12).sum(axis=1)
        days: Ints = self.days[np.minimum(below, len(self.days) - 1)]
        return days

    def to_mappings(self) -> list[dict[str, float]]:
        """One `{day: probability}` a row, as in JSON, without the days that cannot happen."""
        names = [str(day) for day in self.days.tolist()]
        return [{name: p for name, p in zip(names, row, strict=True) if p > 0} for row in self.probabilities.tolist()]
