"""Binary search for compiled inner loops."""

from shipcast.arrays import Floats, Ints, inlined


@inlined
def count_below(ascending: Floats | Ints, first: int, end: int, value: float) -> int:
    """How many of `ascending[first:end]` are less than `value`."""
    below, size = first, end - first
    while size > 1:
        half = size >> 1
        below += half * (ascending[below + half - 1] < value)
        size -= half
    return int(below - first + (size > 0 and ascending[below] < value))
