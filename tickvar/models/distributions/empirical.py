"""Filtered historical simulation."""

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.distributions.empirical import RollingSample
from tickvar.filters.distributions.table import SAMPLE
from tickvar.models.distributions.normal import Normal


class Empirical(Normal):
    """The window's own standardised returns, rolled on every bar.

    It is the normal wherever there are none to hand; in particular, its fit is by normal quasi-likelihood.
    """

    name = "empirical"
    from_residuals = True

    def table_size(self, window: int) -> int:
        return RollingSample.fixed_size + 2 * window

    def is_valid(self, table: Floats) -> bool:
        sample = RollingSample(table)
        arrived, ordered = sample.values.reshape(2, -1)[:, : sample.seen]
        return sample.kind == SAMPLE and 1 < sample.seen < 2**53 and np.array_equal(np.sort(arrived), ordered)


DISTRIBUTIONS = [Empirical]
