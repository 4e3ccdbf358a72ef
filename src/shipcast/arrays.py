"""Names for NumPy arrays, and the ways into them: from text, and through compiled loops."""

from collections.abc import Callable, Collection, Mapping
from itertools import repeat
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Columns = Mapping[str, NDArray[Any]]
"""Parcels in the columns of `shipments`. Blanks are NaN in numbers and None in text."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def look_up(numbers: Mapping[str, int], names: Collection[Any], default: int) -> Ints:
    """The number of each name."""
    if not numbers:
        return np.full(len(names), default)
    return np.fromiter(map(numbers.get, names, repeat(default)), np.int64, len(names))


def compiled(function: _Function) -> _Function:
    """Compile with Numba on first use and keep the result on disk. The function runs without the GIL."""
    import numba

    return cast(_Function, numba.njit(cache=True, nogil=True)(function))
