"""The array types that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Record: TypeAlias = Any  # one element of a structured array; compiled code reads its fields as attributes

CACHE_LINE = 64


def aligned_zeros(dtype: np.dtype[Any], at: int) -> Any:
    """One zeroed element whose byte `at` starts a cache line. Loads that straddle two slow a long sum by a quarter."""
    memory = np.zeros(dtype.itemsize + CACHE_LINE, np.uint8)
    return np.ndarray((), dtype, memory, -(memory.ctypes.data + at) % CACHE_LINE)
