"""A day's realized measures, from its sums. docs/realized.md has the equations."""

import numpy as np

from tickvar.arrays import Floats, Ints
from tickvar.bars.realized_sums import LAGS, DaySums
from tickvar.jit import Records

MIN_RETURNS = 5
SLOW_SCALE = 0.1  # times n^(2/3), the rate that is best under noise: 5 prices for a stock's 390 minutes
MAX_ZEROS = 0.2  # beyond this share of zero returns, products of neighbours would mistake a thin market for jumps


@np.errstate(divide="ignore", invalid="ignore")
def measures(days: Records[DaySums]) -> dict[str, Floats | Ints]:
    """The columns of `tickvar realized` that follow the day's bar. They use nothing but that day's own sums."""
    n, lags, each = days["returns"], np.array(LAGS), np.arange(len(days))
    scale_index = np.searchsorted(np.sqrt(lags[:-1] * lags[1:]), SLOW_SCALE * n ** (2 / 3))

    def at(indices: Ints) -> tuple[Floats, Floats]:
        """Realized variance and bipower variation at a lag, averaged over its grids and scaled to the whole day."""
        lag = lags[indices]
        square = days["squares"][each, indices] / (n - lag + 1)
        product = days["products"][each, indices] / (n - 2 * lag + (lag == 1))
        return n / lag * square, n / lag * np.pi / 2 * product

    scale, (plain, plain_bipower), (slow, slow_bipower) = lags[scale_index], at(0 * scale_index), at(scale_index)
    # Noise adds 1/K as much to the slow variance as to the plain one.
    two_scale = (scale * slow - plain) / (scale - 1)
    # Below about its own standard error it cannot be told from zero, and its log would be an outlier.
    realized = np.where(scale > 1, np.maximum(two_scale, slow * np.sqrt(scale / n)), plain)

    # Noise adds about as much to the slow bipower as to the slow variance, so their difference is the jumps'.
    clean = (days["quick"] == 0) & (days["zeros"] <= MAX_ZEROS * n)
    bipower = np.where(clean, plain_bipower, np.maximum(realized - (slow - slow_bipower), 0))
    jump_share = np.maximum(1 - bipower / np.where(clean, plain, realized), 0)

    figures = {"realized": realized, "plain_variance": plain, "bipower": bipower, "jump_share": jump_share}
    known = (n >= MIN_RETURNS) & (realized > 0)
    returns = {"log_return": days["overnight"] + days["level"], "open_to_close": days["level"]}
    counts = {"intraday_returns": n, "slow_scale": scale}
    return returns | {name: np.where(known, values, np.nan) for name, values in figures.items()} | counts
