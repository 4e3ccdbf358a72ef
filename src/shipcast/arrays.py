"""Type aliases for NumPy arrays, a vectorised dictionary look-up, and the Numba decorator."""

from collections.abc import Callable, Collection, Mapping
from itertools import repeat
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Columns = Mapping[str, NDArray[Any]]
"""One array per column of `shipments`, with an entry per parcel. A missing number is NaN, and missing text is None."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def look_up(numbers: Mapping[str, int], names: Collection[Any], default: int) -> Ints:
    """Returns `numbers[name]` for each of `names`, or `default` where the name is missing."""
    if not numbers:
        return np.full(len(names), default)
    return np.fromiter(map(numbers.get, names, repeat(default)), np.int64, len(names))


def compiled(function: _Function) -> _Function:
    """Compiles `function` with Numba on first use and caches the result on disk. It runs without the GIL."""
    import numba

    return cast(_Function, numba.njit(cache=True, nogil=True)(function))
