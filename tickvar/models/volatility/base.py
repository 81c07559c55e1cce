"""The base of every variance model: its parameters, their limits, and the compiled step that they feed."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.volatility.interface import OWN, RealizedInputs, trace
from tickvar.jit import Handle, Slots, function_handle
from tickvar.models.cache import cached_by_identity
from tickvar.models.distributions.base import Distribution
from tickvar.models.parameters import Moments, Parameter, Params, rescale_by_unit, starting_values

DEFAULT_LAGS = 1000


class Path(NamedTuple):
    """What a model forecast for each of a run of shocks."""

    variances: Floats
    shifts: Floats | float = 0.0  # the model's own part of the mean
    log_densities: Floats | None = None  # mixtures only


class MultistepCase(NamedTuple):
    """What a model's multi-step coefficients are worked out from."""

    distribution: Distribution
    params: Params
    steps: int
    shocks: Floats | None  # those that the model has met, if any, and their further inputs
    inputs: Floats


class Jacobian(NamedTuple):
    """Derivatives of a path, a row for each of the model's `coefficients`: first those of log h, then of the shift."""

    log_variances: Floats | Sequence[Floats]
    shifts: Floats | Sequence[Floats] = ()


@dataclass(frozen=True)
class Variance(ABC):
    """`tickvar.filters.volatility.interface` describes the kernels. The first line of a docstring is shown to users."""

    lags: int = DEFAULT_LAGS
    order: tuple[int, int] = (1, 1)  # lags of shocks, lags of variance

    name: ClassVar[str]
    step: ClassVar[Callable[..., float]]
    mix: ClassVar[Callable[..., int] | None] = None
    multistep: ClassVar[Callable[..., None] | None] = None  # never inherited: each class says which is right for it
    reported: ClassVar[dict[str, str]] = {}  # the state's first own slots, as fields of a row, with their meanings
    reads: ClassVar[type[Slots]] = Slots  # what the step takes of a bar, besides its return
    inputs: ClassVar[int]  # their number
    daily: ClassVar[bool] = False  # it wants one bar a day
    realized: ClassVar[bool]  # it needs each day's realized variance
    takes_order: ClassVar[bool] = False
    nests: ClassVar[Sequence[str]] = ()  # simpler models whose fits are among this one's starts
    neutral: ClassVar[Params] = {}  # values, other than the starting ones, at which further parameters do nothing
    contains: ClassVar[Sequence[str]] = ()  # other special cases, for likelihood-ratio tests
    max_log_density: ClassVar[float] = math.inf  # of a return at unit variance; beyond it, a refit's search gives up
    default_dist: ClassVar[str] = "t"
    default_window: ClassVar[int] = 5000
    default_warm_up: ClassVar[int] = 1000
    default_refit_every: ClassVar[int] = 1000
    max_residuals: ClassVar[int | None] = None  # in an empirical distribution, which otherwise has a whole window's

    def __init_subclass__(cls) -> None:
        """A subclass may change the equation, so it keeps no shortcut of its parent's unless the step is the same."""
        cls.inputs, cls.realized = cls.reads.fixed_size, cls.reads is RealizedInputs
        cls.multistep = vars(cls).get("multistep")
        if any(getattr(parent, "step", cls.step) is not cls.step for parent in cls.__bases__ if "step" in vars(cls)):
            for name in {"path", "jacobian", "adjoint", "density_changes", "is_linear"} - set(vars(cls)):
                setattr(cls, name, getattr(Variance, name))

    @abstractmethod
    def declare(self) -> list[Parameter]:
        """The parameters, in the order in which they are shown."""

    @abstractmethod
    def constants(self, params: Params, table: Floats) -> Floats:
        """The parameters as the step reads them. Only a mixture's step has use for the `table`."""

    @abstractmethod
    def start(self, params: Params, shocks: Floats) -> Floats:
        """The state before the first shock, with the unseen past filled in from the typical size of `shocks`."""

    @abstractmethod
    def persistence(self, params: Params, moments: Moments | None = None) -> float:
        """How much of a shock to the variance is carried on. From 1 up, there is no long-run variance.

        Without `moments`, rises and falls are taken to hold half of the variance each.
        """

    def tied(self, params: Params) -> dict[str, float]:
        """Parameters that the others determine."""
        return {}

    def margins(self, params: Params) -> list[float]:
        """Quantities that must not be negative, beyond what the bounds ensure."""
        return []

    def unsupported(self, dist: str) -> str | None:
        """Why this model cannot have that distribution, if it cannot."""
        return None

    def rescale(self, params: Params, factor: float) -> dict[str, float]:
        """The parameters of the same model for returns `factor` times as large."""
        return rescale_by_unit(self.parameters, params, factor)

    def starts(self) -> list[dict[str, float]]:
        """Where a search begins, for returns of unit variance: several places if there are several optima."""
        return [starting_values(self.parameters)]

    def embed(self, simpler: str, params: Params) -> list[dict[str, float]]:
        """Starts made from a nested model's fit at unit variance. The first is that same model."""
        return [{**starting_values(self.parameters), **self.neutral, **params}]

    def relabel(self, params: Params, shocks: Floats) -> dict[str, float]:
        """The standard labelling, where several sets of parameters are one model."""
        return dict(params)

    def path(self, params: Params, table: Floats, shocks: Floats, inputs: Floats) -> Path:
        """Forecasts over a sample. A model may override this with a faster way to the step's numbers."""
        return self.run(self.constants(params, table), self.start(params, shocks), shocks, inputs)

    def jacobian(self, params: Params, shocks: Floats, inputs: Floats, path: Path) -> Jacobian | None:
        """Exact derivatives, if the model has them. A model with a shift must; for others, differences will do."""
        return None

    def adjoint(self, params: Params, shocks: Floats, path: Path, by_variance: Floats) -> Floats | None:
        """The gradient of Σ by_variance · h, if the model has a way to it that is quicker than a row for each."""
        return None

    def density_changes(self, params: Params, table: Floats, shocks: Floats, moves: Sequence[Params]) -> Floats | None:
        """Mixtures only: how the log densities change with each small move, if there is a quicker way than to try."""
        return None

    def coefficients(self, params: Params, shocks: Floats) -> Floats:
        """What the `jacobian` and the `adjoint` are taken with respect to."""
        return np.array([params[each.name] for each in self.parameters])

    def multistep_coefficients(self, case: MultistepCase) -> tuple[Floats, Floats]:
        """What the `multistep` kernel reads, and the convexity of each step. By default, the constants and none."""
        return self.constants(case.params, np.zeros(0)), np.ones(case.steps)

    def impulse_response(self, params: Params, coefficients: Floats) -> Floats:
        """A shock of 1, and those that are expected after it where the model has a mean of its own."""
        return np.ones(1)

    def is_linear(self, params: Params) -> bool:
        """Whether every shock revises the variances after it in the same proportions."""
        return False

    def has_valid_indices(self, constants: Floats, state: Floats, coefficients: Floats | None) -> bool:
        """Whether saved arrays are safe for the kernels, which check no index. For models that keep any there."""
        return True

    def run(self, constants: Floats, state: Floats, shocks: Floats, inputs: Floats) -> Path:
        """Step `state` through `shocks`."""
        slots, densities = np.empty((OWN, len(shocks))), np.empty(len(shocks))
        trace(self.step_handle, constants, state, shocks, inputs, slots, densities)
        variances, shifts = slots
        return Path(variances, shifts, densities if type(self).mix else None)

    @property
    def memory(self) -> int:
        """How many of the latest shocks settle the whole state; 0 if no number does."""
        return 0

    @cached_property
    def parameters(self) -> list[Parameter]:
        return self.declare()

    @property
    def step_handle(self) -> Handle:
        return function_handle(type(self).step)

    @property
    def mix_handle(self) -> Handle:
        mix = type(self).mix
        return function_handle(mix) if mix else Handle(0)


@cached_by_identity(2)
def mean_square(values: Floats) -> float:
    return float(values @ values) / len(values)


def winsorised_sizes(values: Floats) -> Floats:
    """Absolute values, with outliers cut down to about 30 times their mean."""
    sizes, moving = np.abs(values), max(np.count_nonzero(values != 0), 1)
    for _ in range(4):
        most = 30 * sizes.sum() / moving
        if not sizes.max(initial=0.0) > most:
            break
        sizes = np.minimum(sizes, most)
    return sizes
