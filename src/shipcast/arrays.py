"""Type aliases for NumPy arrays, a vectorised dictionary look-up, and the Numba decorators."""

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
    return _compile(function, nogil=True, _nrt=True)


def inlined(function: _Function) -> _Function:
    """Compiles a small function for use in inner loops. It may neither allocate nor return an array, nor call a
    `compiled` function.

    A `compiled` function counts a reference to each array in its arguments, which can cost more than its work.
    Division by zero gives infinity here, as in NumPy.
    """
    return _compile(function, forceinline=True, error_model="numpy", _nrt=False)


def spliced(function: _Function) -> _Function:
    """Compiles a function as part of its caller, as Numba optimises a callee again at every level above it."""
    return _compile(function, inline="always", _nrt=True)


def _compile(function: _Function, **options: Any) -> _Function:
    from shipcast.compiling.function import CompiledFunction

    return cast(_Function, CompiledFunction(function, options))
