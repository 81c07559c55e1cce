"""A VaR's pinball loss against that of RiskMetrics: a normal quantile of the EWMA of squared returns."""

import math

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.stats.losses import pinball
from tickvar.stats.result import Outcome

DECAY = 0.94
WARM_UP = 20  # returns that the EWMA has seen before it is compared


def ewma_volatility(returns: Floats) -> Floats:
    """For each return, from those before it; NaN during the warm-up."""
    import pandas as pd  # the refit process reads this module's constants, and has no other use for pandas

    squares = pd.Series(np.square(returns)).ewm(alpha=1 - DECAY, min_periods=WARM_UP)
    return np.sqrt(squares.mean().shift().to_numpy())


def against_benchmark(losses: Floats, var: Floats, volatility: Floats, tail: float) -> Outcome:
    """As `of_sums`, over the bars after the warm-up."""
    losses, var, rival = losses[WARM_UP:], var[WARM_UP:], -scipy.special.ndtri(tail) * volatility[WARM_UP:]
    own, other = pinball(losses, var, tail), pinball(losses, rival, tail)
    return of_sums(own.sum(), other.sum(), np.square(own - other).sum(), np.square(var - rival).sum(), tail)


def of_sums(loss: float, benchmark_loss: float, squared_excess: float, squared_gaps: float, tail: float) -> Outcome:
    """A one-sided Diebold–Mariano test that the loss is no greater. The size is its ratio to the benchmark's.

    Until it is broken, the lower of two VaRs wins on every bar, and the differences seem to have no variance. So the
    variance is at least that which a correct VaR's violations would bring, given the gaps between the two.
    """
    if not 0 < benchmark_loss < math.inf:
        return Outcome()
    variance, size = max(squared_excess, tail * (1 - tail) * squared_gaps), float(loss / benchmark_loss)
    statistic = float(loss - benchmark_loss) / math.sqrt(variance) if variance else 0.0
    return Outcome(statistic, math.erfc(statistic / math.sqrt(2)) / 2, size)
