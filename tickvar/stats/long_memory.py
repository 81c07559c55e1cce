"""Long memory. Every size is on the scale of d, where 0 is short memory and Hurst's H is d + ½."""

import math

import numpy as np
import scipy

from tickvar.arrays import Floats
from tickvar.stats.comparison import long_run_variance
from tickvar.stats.result import Outcome, two_sided

SHORTEST_BLOCK = 16


def hurst(values: Floats) -> Outcome:
    """H, from how the rescaled range grows with a block's length, less Anis and Lloyd's small-sample bias.

    It has no p-value: short memory also raises it, which is what Lo's test mends.
    """
    lengths, excess = [], []
    for length in np.unique(np.geomspace(SHORTEST_BLOCK, len(values) // 2, 12).astype(int)):
        blocks = values[: len(values) // length * length].reshape(-1, length)
        if len(blocks := blocks[np.ptp(blocks, axis=1) > 0]):
            ranges = np.ptp((blocks - blocks.mean(axis=1, keepdims=True)).cumsum(axis=1), axis=1)
            steps = np.arange(1, length)
            expected = np.sqrt((length - steps) / steps / np.pi).sum() / scipy.special.poch((length - 1) / 2, 0.5)
            lengths.append(length)
            excess.append((ranges / blocks.std(axis=1)).mean() / expected)
    if len(lengths) < 2:
        return Outcome()
    d = float(np.polyfit(np.log(lengths), np.log(excess), 1)[0])
    return Outcome(d + 0.5, math.nan, d)


def modified_range(values: Floats, lags: int | None = None) -> Outcome:
    """Lo's V: the range of the partial sums over the long-run deviation, with Andrews's number of lags."""
    centred, count = values - values.mean(), len(values)
    if lags is None:
        rho = abs(centred[1:] @ centred[:-1]) / (centred @ centred)
        lags = min(int((1.5 * count) ** (1 / 3) * (2 * rho / (1 - rho**2)) ** (2 / 3)), count // 4)
    statistic = float(np.ptp(centred.cumsum())) / math.sqrt(count * long_run_variance(centred, lags))
    squares = (np.arange(1, 200) * statistic) ** 2
    above = float(np.clip(2 * ((4 * squares - 1) * np.exp(-2 * squares)).sum(), 0, 1))  # a Brownian bridge's range
    return Outcome(statistic, 2 * min(above, 1 - above), math.log(statistic / math.sqrt(math.pi / 2), count))


def _periodogram(values: Floats, power: float) -> tuple[Floats, Floats]:
    """The lowest n^power Fourier frequencies, and the power at each."""
    count = int(len(values) ** power)
    heights = np.abs(np.fft.rfft((values - values.mean()) / values.std())[1 : count + 1]) ** 2
    return 2 * np.pi * np.arange(1, count + 1) / len(values), heights.clip(min=1e-300)


def gph(values: Floats, power: float = 0.5) -> Outcome:
    """Geweke and Porter-Hudak's regression of the log periodogram. The statistic is d over its standard error."""
    frequencies, heights = _periodogram(values, power)
    regressor = -2 * np.log(2 * np.sin(frequencies / 2))
    regressor -= regressor.mean()
    d = float(regressor @ np.log(heights) / (regressor @ regressor))
    z = d * math.sqrt(6 * (regressor @ regressor)) / math.pi
    return Outcome(z, two_sided(z), d)


def whittle(values: Floats, power: float = 0.65) -> Outcome:
    """Robinson's local Whittle estimate. The statistic is d over its standard error."""
    frequencies, heights = _periodogram(values, power)
    logs = np.log(frequencies) - np.log(frequencies).mean()
    best = scipy.optimize.minimize_scalar(lambda d: np.log(heights @ np.exp(2 * d * logs)), bounds=(-1, 1.5))
    z = float(2 * best.x * math.sqrt(logs @ logs))
    return Outcome(z, two_sided(z), float(best.x))
