"""Filtered historical simulation."""

from tickvar.filters.distributions.empirical import VALUES
from tickvar.models.distributions.normal import Normal


class Empirical(Normal):
    """The window's own standardised returns, rolled on every bar.

    It is the normal wherever there are none to hand; in particular, its fit is by normal quasi-likelihood.
    """

    name = "empirical"
    from_residuals = True

    def law_size(self, window: int) -> int:
        return VALUES + 2 * window


DISTRIBUTIONS = [Empirical]
