"""The rule for degenerate data: what cannot be computed is NaN, and is shown as missing, with no warning."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def quietly() -> Iterator[None]:
    """It also decorates a function. Whatever judges or draws a user's numbers runs inside it."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        yield
