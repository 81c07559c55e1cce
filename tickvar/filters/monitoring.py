"""Running sums from which a live symbol's verdict is read. `tickvar.stats` has the same tests for whole arrays."""

import math

from tickvar.arrays import Bools, Floats, Ints
from tickvar.filters.layout import MAX_LEVELS
from tickvar.jit import Record, Records, field, kernel
from tickvar.stats.benchmark import DECAY, WARM_UP
from tickvar.stats.overstatement import FACTOR

PERIOD_BARS = 10_000  # the sums cover the present period and the one before


class Sums(Record):
    """Of one level over one period. The arrays are by side."""

    loss: Floats = field(2)  # pinball
    benchmark_loss: Floats = field(2)
    squared_excess: Floats = field(2)  # of the one over the other
    squared_gaps: Floats = field(2)  # between the two VaRs
    small_moves: Ints = field(2, low=0)
    longest_run: Ints = field(2, low=0)  # of those
    violations: Ints = field(2, low=0)
    consecutive: Ints = field(2, low=0)
    uncalibrated: Ints = field(2, low=0)
    published: Ints = field(2, low=0)
    breaches: Ints = field(2, low=0)  # this and the rest are as in `shortfall.Breaches`
    total: Floats = field(2)
    squares: Floats = field(2)
    cubes: Floats = field(2)
    worst: Floats = field(2)


class LevelMonitor(Record):
    normal_quantile: float
    published_var: Floats = field(2)
    was_broken: Bools = field(2)
    run: Ints = field(2, low=0)
    periods: Records[Sums] = field(2)


class Monitor(Record):
    bars: int = field(low=0)  # scored
    squared_returns: float  # the benchmark's weighted sum, and that of the weights
    weight: float
    moves: Ints = field(2, low=0)  # by period
    levels: Records[LevelMonitor] = field(MAX_LEVELS)


@kernel
def _normal_quantile(tail: float) -> float:
    """By bisection."""
    low, high = 0.0, 8.0
    for _ in range(56):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if 0.5 * math.erfc(middle / math.sqrt(2.0)) > tail else (low, middle)
    return low


@kernel
def begin_period(monitor: Monitor, level: int, tail: float) -> None:
    own, period = monitor.levels[level], monitor.bars // PERIOD_BARS % 2
    own.normal_quantile, monitor.moves[period], sums = _normal_quantile(tail), 0, own.periods[period]
    for side in range(2):
        sums.loss[side] = sums.benchmark_loss[side] = sums.squared_excess[side] = sums.squared_gaps[side] = 0.0
        sums.small_moves[side] = sums.longest_run[side] = sums.violations[side] = sums.consecutive[side] = 0
        sums.uncalibrated[side] = sums.published[side] = sums.breaches[side] = 0
        sums.total[side] = sums.squares[side] = sums.cubes[side] = sums.worst[side] = 0.0


@kernel
def benchmark_volatility(monitor: Monitor) -> float:
    return math.sqrt(monitor.squared_returns / monitor.weight) if monitor.bars >= WARM_UP else math.nan


@kernel
def add_published(own: LevelMonitor, sums: Sums, side: int, tail: float, loss: float, volatility: float) -> None:
    """Take in a loss against the VaR that was published for it, and against the benchmark's."""
    var, rival = own.published_var[side], own.normal_quantile * volatility
    if loss > var:
        sums.published[side] += 1
    if volatility >= 0.0:
        mine, other = (loss - var) * ((loss > var) - tail), (loss - rival) * ((loss > rival) - tail)
        sums.loss[side] += mine
        sums.benchmark_loss[side] += other
        sums.squared_excess[side] += (mine - other) ** 2
        sums.squared_gaps[side] += (var - rival) ** 2
    if loss != 0.0:
        is_small = FACTOR * abs(loss) < var
        own.run[side] = (own.run[side] + 1) * is_small
        sums.small_moves[side] += is_small
        sums.longest_run[side] = max(sums.longest_run[side], own.run[side])


@kernel
def add_violation(own: LevelMonitor, sums: Sums, side: int, loss: float, es: float) -> None:
    sums.violations[side] += 1
    sums.consecutive[side] += own.was_broken[side]
    if es > 0.0:
        ratio = loss / es
        sums.breaches[side] += 1
        sums.total[side] += ratio
        sums.squares[side] += ratio**2
        sums.cubes[side] += ratio**3
        sums.worst[side] = max(sums.worst[side], ratio)


@kernel
def end_bar(monitor: Monitor, value: float) -> None:
    monitor.moves[monitor.bars // PERIOD_BARS % 2] += value != 0.0
    monitor.squared_returns = DECAY * monitor.squared_returns + value * value
    monitor.weight = DECAY * monitor.weight + 1.0
    monitor.bars += 1
