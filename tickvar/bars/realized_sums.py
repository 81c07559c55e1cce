"""One symbol's day so far: the sums from which its realized measures follow, at a fixed cost a price.

Which slow scale suits a day depends on how many prices it will have had, so the sums are kept at several lags.
"""

import math

from tickvar.arrays import Floats, Ints
from tickvar.bars.aggregation import bar_bounds
from tickvar.bars.schema import ACCEPTED, LATE, bar_at, check_bar, normalised
from tickvar.calendars.markets import Market, zone_of
from tickvar.calendars.units import DAY, HOUR, MINUTE, NAT
from tickvar.jit import Handle, Record, Records, entry, field, kernel

LAGS = (1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32, 45, 64, 90, 128)  # in prices
RING = 2 * LAGS[-1] + 1


class DaySums(Record):
    market: Handle = field(is_saved=False)
    shift: float = field(is_saved=False)
    start: int  # the market's midnights round the day
    end: int = field(start=NAT)
    time: int = field(start=NAT)  # of the latest bar
    slot: int
    is_open: bool
    returns: int = field(low=0)
    zeros: int = field(low=0)  # returns of exactly 0
    quick: int = field(low=0)  # returns over less than a minute
    close: float = field(start=math.nan)
    adjustment: float  # the product of the day's
    split: float = field(start=1.0)  # likewise
    overnight: float
    level: float  # the log price, less the day's first
    squares: Floats = field(len(LAGS))  # the sum of the squares of all returns over so many prices
    products: Floats = field(len(LAGS))  # and of each one's size times that of the one before it


@kernel
def _add(day: DaySums, ring: Floats, change: float) -> None:
    """Take one return. `ring[k % RING]` is the level after k returns."""
    ring[day.returns % RING] = day.level
    day.level += change
    day.returns += 1
    day.zeros += change == 0.0
    for scale_index in range(len(LAGS)):
        lag = LAGS[scale_index]
        if lag > day.returns:
            break
        latest = day.level - ring[(day.returns - lag) % RING]
        day.squares[scale_index] += latest**2
        end = day.returns - lag - (lag > 1)  # slow returns stand one price apart, so that they share no noise
        if end >= lag:
            day.products[scale_index] += abs(latest * (ring[end % RING] - ring[(end - lag) % RING]))


@kernel
def _begin(day: DaySums, time: int) -> None:
    day.start, day.end = bar_bounds(zone_of(Market(day.market)), DAY, time)
    day.is_open, day.returns, day.zeros, day.quick = True, 0, 0, 0
    day.adjustment, day.split, day.overnight, day.level = 1.0, 1.0, 0.0, 0.0
    for scale_index in range(len(LAGS)):
        day.squares[scale_index] = day.products[scale_index] = 0.0


@entry
def take_bars(
    days: Records[DaySums],
    rings: Floats,
    slots: Ints,
    times: Ints,
    bars: Floats,
    statuses: Ints,
    closed: Records[DaySums],
) -> int:
    """Add bars, a column each. Count the days that they put in `closed`."""
    count = 0
    for i in range(len(times)):
        day, ring, time, given = days[slots[i]], rings[slots[i]], times[i], bar_at(bars, i)
        bar = normalised(given, day.shift)
        close, adjustment = bar.close, 1.0 if math.isnan(bar.adjustment) else bar.adjustment
        statuses[i] = check_bar(bar, time, day.time)
        if statuses[i] == ACCEPTED and time < day.end and not day.is_open:
            statuses[i] = LATE
        if statuses[i] != ACCEPTED:
            continue
        change = math.log(close) - math.log(day.close + day.shift / adjustment) - math.log(adjustment)
        new_day = time >= day.end
        if new_day:
            if day.is_open:
                closed[count] = day
                count += 1
            _begin(day, time)
        if not new_day or time - HOUR <= day.time:  # a market that trades through midnight has no night
            _add(day, ring, change)
            day.quick += time - MINUTE < day.time
        else:
            if 0.0 < bar.open < math.inf and bar.open != close:
                _add(day, ring, math.log(close) - math.log(bar.open))
            day.overnight = change - day.level
        day.time, day.close = time, given.close
        day.adjustment *= adjustment
        day.split *= 1.0 if math.isnan(bar.split) else bar.split
    return count
