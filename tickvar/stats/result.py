"""What every test gives back."""

import math
from typing import NamedTuple

import scipy


class Outcome(NamedTuple):
    """On enough data every test rejects, so each also says how large the error is. NaN where it cannot be told.

    A test whose p-value is slow takes a `min_size`, and may then leave out one that no verdict would act on.
    """

    statistic: float = math.nan
    p_value: float = math.nan
    size: float = math.nan


def columns_of(tests: dict[str, Outcome]) -> dict[str, float]:
    """Each outcome as NAME_statistic, NAME_p and NAME_size."""
    endings = "statistic", "p", "size"
    return {f"{name}_{end}": value for name, each in tests.items() for end, value in zip(endings, each, strict=True)}


def chi_squared(statistic: float, freedom: int, size: float) -> Outcome:
    statistic = max(float(statistic), 0.0)
    return Outcome(statistic, float(scipy.special.chdtrc(freedom, statistic)), float(size))


def two_sided(z: float) -> float:
    """The p-value of a standard normal statistic."""
    return math.erfc(abs(z) / math.sqrt(2))
