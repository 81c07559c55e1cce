"""How a part of a model declares its parameters."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

Params: TypeAlias = Mapping[str, float]
Moments: TypeAlias = Callable[[float], tuple[float, float]]  # power → E|z|^power over rises, and over falls


class Parameter(NamedTuple):
    """A name, with a starting value and bounds that suit returns of unit variance."""

    name: str
    start: float
    low: float
    high: float
    unit: int = 0  # the power of the returns' scale that it carries
    reciprocal: bool = False  # search over 1/value, in which the likelihood is nearer a parabola
    held: bool = False  # never estimated, though a user may set it
    prior: float = 0.0  # if not 0, the standard deviation of a normal prior round `start`, for an engine's refits
    step: float = 2e-7  # relative, for numerical derivatives
    floor: float = -math.inf  # narrower bounds, for an engine's refits
    ceiling: float = math.inf


def numbered(name: str, count: int) -> list[str]:
    """The names of a parameter's lags: alpha, alpha_2, and so on."""
    return [name if lag == 1 else f"{name}_{lag}" for lag in range(1, count + 1)]


def lagged(first: Parameter, count: int) -> list[Parameter]:
    """A parameter for each lag. Those after the first start at zero."""
    names = numbered(first.name, count)
    return [first._replace(name=name, start=first.start if name == first.name else 0.0) for name in names]


def starting_values(parameters: Iterable[Parameter]) -> dict[str, float]:
    return {parameter.name: parameter.start for parameter in parameters}


def rescale_by_unit(parameters: Iterable[Parameter], params: Params, factor: float) -> dict[str, float]:
    return {each.name: params[each.name] * factor**each.unit for each in parameters}
