"""The generalised error distribution."""

import math

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.models.distributions.base import Distribution
from tickvar.models.parameters import Parameter, Params


def _width(nu: float) -> float:
    return math.exp(0.5 * (math.lgamma(1 / nu) - math.lgamma(3 / nu)))


class Ged(Distribution):
    """Tails like exp(−|z|^nu): Laplace's at `nu` 1, the normal's at 2."""

    name = "ged"
    parameters = (Parameter("nu", 1.4, 0.5, 20.0),)

    def log_density(self, z: Floats, params: Params) -> Floats:
        nu = params["nu"]
        return np.asarray(math.log(nu / (2 * _width(nu))) - math.lgamma(1 / nu) - np.abs(z / _width(nu)) ** nu)

    def cdf(self, z: Floats, params: Params) -> Floats:
        nu = params["nu"]
        outer = 0.5 * scipy.special.gammaincc(1 / nu, np.abs(z / _width(nu)) ** nu)
        return np.asarray(np.where(z < 0, outer, 1 - outer))

    def quantile(self, probabilities: Floats, params: Params) -> Floats:
        nu, outer = params["nu"], np.minimum(probabilities, 1 - probabilities)
        return np.asarray(
            np.copysign(_width(nu) * scipy.special.gammainccinv(1 / nu, 2 * outer) ** (1 / nu), probabilities - 0.5)
        )

    def partial_loss(self, z: Floats, params: Params) -> Floats:
        nu = params["nu"]
        whole = 0.5 * _width(nu) * math.exp(math.lgamma(2 / nu) - math.lgamma(1 / nu))
        return np.asarray(whole * scipy.special.gammaincc(2 / nu, np.abs(z / _width(nu)) ** nu))


DISTRIBUTIONS = [Ged]
