"""The normal distribution."""

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.filters.distributions.table import LOG_ROOT_TWO_PI, NORMAL
from tickvar.models.distributions.base import Distribution
from tickvar.models.parameters import Params


class Normal(Distribution):
    """Thin tails; too thin for minute bars unless the model adds jumps or regimes."""

    name = "normal"

    def log_density(self, z: Floats, params: Params) -> Floats:
        return -0.5 * z * z - LOG_ROOT_TWO_PI

    def log_density_slope(self, z: Floats, params: Params) -> Floats:
        return -z

    def cdf(self, z: Floats, params: Params) -> Floats:
        return np.asarray(scipy.special.ndtr(z))

    def quantile(self, probabilities: Floats, params: Params) -> Floats:
        return np.asarray(scipy.special.ndtri(probabilities))

    def partial_loss(self, z: Floats, params: Params) -> Floats:
        return np.exp(self.log_density(z, params))

    def table(self, params: Params) -> Floats:
        return np.array([float(NORMAL)])

    def table_size(self, window: int) -> int:
        return 1


DISTRIBUTIONS = [Normal]
