"""One symbol's day so far: the sums from which its realized measures follow, at a fixed cost a price.

Which slow scale suits a day depends on how many prices it will have had, so the sums are kept at a ladder of lags.
"""

import math

import numpy as np

from tickvar.arrays import Floats, Ints, Record
from tickvar.bars.aggregation import DAY, HOUR, span
from tickvar.calendars.sessions import NEVER
from tickvar.filters import records as layout
from tickvar.jit.compiler import entry, kernel

LAGS = (1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128)  # in prices
RING = 2 * LAGS[-1] + 1
MINUTE = HOUR // 60

TALLY = np.dtype(
    [
        ("start", "i8"),  # the market's midnights round the day
        ("end", "i8"),
        ("time", "i8"),  # of the latest bar
        ("slot", "i8"),
        ("is_open", "i8"),
        ("returns", "i8"),
        ("zeros", "i8"),  # returns of exactly 0
        ("quick", "i8"),  # returns over less than a minute
        ("close", "f8"),
        ("adjustment", "f8"),  # the product of the day's
        ("overnight", "f8"),
        ("level", "f8"),  # the log price, less the day's first
        ("squares", "f8", len(LAGS)),  # the sum of the squares of all returns over so many prices
        ("products", "f8", len(LAGS)),  # and of each one's size times that of the one before it
    ],
    align=True,
)


@kernel
def _add(day: Record, ring: Floats, change: float) -> None:
    """Take one return. `ring[k % RING]` is the level after k returns."""
    ring[day.returns % RING] = day.level
    day.level += change
    day.returns += 1
    day.zeros += change == 0.0
    for rung in range(len(LAGS)):
        lag = LAGS[rung]
        if lag > day.returns:
            break
        latest = day.level - ring[(day.returns - lag) % RING]
        day.squares[rung] += latest**2
        end = day.returns - lag - (lag > 1)  # slow returns stand one price apart, so that they share no noise
        if end >= lag:
            day.products[rung] += abs(latest * (ring[end % RING] - ring[(end - lag) % RING]))


@kernel
def _begin(day: Record, zone: Ints, time: int) -> None:
    day.start, day.end = span(zone, DAY, time)
    day.is_open, day.returns, day.zeros, day.quick = 1, 0, 0, 0
    day.adjustment, day.overnight, day.level = 1.0, 0.0, 0.0
    for rung in range(len(LAGS)):
        day.squares[rung] = day.products[rung] = 0.0


@kernel
def _verdict(day: Record, time: int, close: float, adjustment: float) -> int:
    if time == NEVER:
        return layout.NO_TIME
    if not math.isfinite(close):
        return layout.NO_PRICE
    if close <= 0.0:
        return layout.NONPOSITIVE
    if not 0.0 < adjustment < math.inf:
        return layout.BAD_ADJUSTMENT
    if time == day.time:
        return layout.REPEATED
    return layout.LATE if time < day.time or (time < day.end and not day.is_open) else layout.ACCEPTED


@entry
def take_bars(
    days: Record, rings: Floats, zone: Ints, slots: Ints, times: Ints, prices: Floats, verdicts: Ints, closed: Record
) -> int:
    """Add bars, whose `prices` are rows of close, open and adjustment. Count the days that they put in `closed`."""
    count = 0
    for i in range(len(times)):
        day, ring, time = days[slots[i]], rings[slots[i]], times[i]
        close, open_, adjustment = prices[i, 0], prices[i, 1], 1.0 if math.isnan(prices[i, 2]) else prices[i, 2]
        verdicts[i] = _verdict(day, time, close, adjustment)
        if verdicts[i] != layout.ACCEPTED:
            continue
        change = math.log(close) - math.log(day.close) - math.log(adjustment)
        new_day = time >= day.end
        if new_day:
            if day.is_open:
                closed[count] = day
                count += 1
            _begin(day, zone, time)
        if not new_day or time - HOUR <= day.time:  # a market that trades through midnight has no night
            _add(day, ring, change)
            day.quick += time - MINUTE < day.time
        else:
            if 0.0 < open_ < math.inf and open_ != close:
                _add(day, ring, math.log(close) - math.log(open_))
            day.overnight = change - day.level
        day.time, day.close = time, close
        day.adjustment *= adjustment
    return count
