"""Remembering a function's last few results, for a search that changes one parameter at a time."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Same:
    """An array as a key: equal only to itself. Holding it keeps its id from being reused."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __hash__(self) -> int:
        return id(self.array)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.array is other.array


def cached_by_identity(count: int) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """`lru_cache` for positional arguments that may be arrays, which must not be changed afterwards."""

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        @lru_cache(count)
        def cached(*keys: Any) -> Result:
            return function(*(key.array if isinstance(key, _Same) else key for key in keys))

        @wraps(function)
        def call(*arguments: Any) -> Result:
            return cached(*[_Same(each) if isinstance(each, np.ndarray) else each for each in arguments])

        return call

    return decorate
