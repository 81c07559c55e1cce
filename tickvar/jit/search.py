"""Searching a sorted array."""

from tickvar.arrays import Floats, Ints
from tickvar.jit.compiler import kernel


@kernel
def count_below(ordered: Floats | Ints, value: float, or_equal: bool) -> int:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] < value or (or_equal and ordered[middle] == value):
            low = middle + 1
        else:
            high = middle
    return low
