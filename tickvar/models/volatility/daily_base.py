"""The base of the models of a day's log volatility h, which a return or a realized variance measures."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.filters.volatility.interface import trace
from tickvar.filters.volatility.stochastic import DailyState
from tickvar.models.parameters import Parameter, Params
from tickvar.models.volatility.base import Variance

# The returns' volatility over the realized one: above 1 if a return spans a night that the measure does not.
RETURN_RATIO = Parameter("return_ratio", 1.0, 1e-6, 1e6)
MEDIAN_SIZE = 0.6745  # of a standard normal
MIN_REALIZED = 50
MAX_RATIO = 5.0  # no night explains more, in either direction


class Filtered(NamedTuple):
    """For each day: the log density of its measurement given those before, and the mean and variance of h after it."""

    log_densities: Floats
    logs: Floats  # of the realized volatilities; NaN where the return was the measurement
    means: Floats
    variances: Floats


class Daily(Variance):
    measured_step: ClassVar[Callable[..., float]]  # a step that takes a realized volatility, as a simulation needs
    daily = True
    default_dist = "empirical"
    default_window = 2500
    default_warm_up = 500
    default_refit_every = 250
    max_residuals = 500
    reported: ClassVar[dict[str, str]] = {"next_log_volatility": "The forecast of the coming day's log volatility."}

    def unsupported(self, dist: str) -> str | None:
        return None if dist in ("empirical", "normal") else "its shocks are normal. Use empirical or normal."

    def unidentified(self, fixed: Params) -> dict[str, float]:
        """Values for the parameters that do nothing once these are fixed."""
        return {}

    def typical(self, params: Params, shocks: Floats) -> float:
        """The volatility by which even the first day's realized one is judged."""
        return float(np.median(np.abs(shocks)) / MEDIAN_SIZE / params.get(RETURN_RATIO.name, 1.0))

    def filtered(self, params: Params, shocks: Floats, inputs: Floats) -> Filtered:
        constants, state = self.constants(params, shocks), self.start(params, shocks)
        slots, densities = np.empty((DailyState.fixed_size, len(shocks))), np.empty(len(shocks))
        trace(self.step_handle, constants, state, shocks, inputs, slots, densities)
        after = np.column_stack([slots[:, 1:], state[: len(slots)]])
        used, means, variances = (after[DailyState.place(name)] for name in ("used", "last", "last_variance"))
        return Filtered(densities, np.log(used, out=np.full(len(shocks), np.nan), where=used > 0), means, variances)


def check_realized(variance: Variance, inputs: Floats) -> None:
    """Refuse realized volatilities from which nothing can be estimated."""
    if variance.realized and (count := len(np.unique(inputs[inputs > 0]))) < MIN_REALIZED:
        raise InputError(
            f"{variance.name} needs at least {MIN_REALIZED} different realized variances above zero, and has"
            f" {count}. Check the column, or choose sv, which needs none."
        )


def unit_warning(params: Params) -> str | None:
    """What to tell a user whose realized variances cannot be in the square of the returns' unit."""
    ratio = params.get(RETURN_RATIO.name, 1.0)
    if 1 / MAX_RATIO <= ratio <= MAX_RATIO:
        return None
    size = f"{ratio**-2:,.0f} times" if ratio < 1 else f"1/{ratio**2:,.0f} of"
    return (
        f"The realized variances are about {size} the squared returns. If they are in another unit, such as percent"
        " or a year, return_ratio has allowed for it. If they are volatilities, square them first."
    )
