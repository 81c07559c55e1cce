"""The sums of Student's log-likelihood in one vectorised pass, with a logarithm for each block and not each shock."""

import math

from tickvar.arrays import Floats
from tickvar.jit.compiler import entry, summing_kernel

BLOCK = 64


@summing_kernel
def _block(nu: float, unit: float, shocks: Floats, variances: Floats, slopes: Floats) -> tuple[float, float, float]:
    bases, sizes, by_log_variances = 1.0, 1.0, 0.0
    per_spread, per_unit = 1.0 / (nu - 2.0), 1.0 / unit
    for t in range(len(shocks)):
        precision = 1.0 / variances[t]
        base = 1.0 + shocks[t] * shocks[t] * precision * per_spread
        by_log_variance = 0.5 * nu - 0.5 * (nu + 1.0) / base
        slopes[t] = by_log_variance * precision
        bases, sizes = bases * base, sizes * (max(variances[t], 0.0) * per_unit)
        by_log_variances += by_log_variance
    return bases, sizes, by_log_variances


@entry
def sums(nu: float, shocks: Floats, variances: Floats, slopes: Floats) -> tuple[float, float, float]:
    """Σ log(1 + z²/(nu − 2)), Σ log h, and the sum of the slopes by log h. `slopes` gets those by h.

    The first two are not finite if a block's product leaves the range of a float.
    """
    log_bases = log_sizes = by_log_variances = 0.0
    for first in range(0, len(shocks), BLOCK):
        last = first + BLOCK
        bases, sizes, more = _block(nu, variances[0], shocks[first:last], variances[first:last], slopes[first:last])
        log_bases += math.log(bases)
        log_sizes += math.log(sizes) if sizes > 1e-290 else math.nan
        by_log_variances += more
    return log_bases, log_sizes + len(shocks) * math.log(variances[0]), by_log_variances
