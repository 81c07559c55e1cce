"""Intraday seasonality: the expected size of a return, for its time of day and for the time that it spans.

It is learned from the bars' sizes alone, so it is the same whatever model it is put round.
"""

import math

from tickvar.arrays import Floats
from tickvar.calendars.sessions import is_closure
from tickvar.calendars.units import DAILY, DAY_MINUTES, MINUTE
from tickvar.jit import Record, field, kernel

# Each table holds a sum and a count at each node. An estimate is shrunk towards that of the next coarser table,
# which counts for this many observations.
TOTAL, COUNT = range(2)
WIDE, NARROW = 20, 4  # minutes between nodes
WIDE_PRIOR, NARROW_PRIOR, MINUTE_PRIOR, HOURLY_PRIOR = 20.0, 60.0, 50.0, 100.0
GAP_NODES, GAP_POOL, POOL_PRIOR, GAP_PRIOR = 48, 3, 1.0, 2.0  # gaps are placed by half octaves

DAYS_REMEMBERED, GAPS_REMEMBERED = 60.0, 200.0
FAST, MEDIUM, SLOW = 30.0, 400.0, 1500.0  # spans of the running sizes, in bars that moved
MAX_SURPRISE = 8.0  # one wild bar must not mark its minute for months
MAX_SHOCK = 60.0
FIRST = 21


class Seasonality(Record):
    seen: float = field(low=0)
    fast: float  # running sizes of the bars
    medium: float
    slow: float
    mean_profile: float
    mean_hourly: float
    profile: float  # the factors of the scale last asked for
    hourly: float
    gap: float
    first: Floats = field(FIRST)
    by_hour: Floats = field((60, 2))
    gap_pools: Floats = field((GAP_NODES // GAP_POOL + 1, 2))
    gaps: Floats = field((GAP_NODES, 2))
    wide: Floats = field((DAY_MINUTES // WIDE, 2))
    narrow: Floats = field((DAY_MINUTES // NARROW, 2))
    minutes: Floats = field((DAY_MINUTES, 2))


@kernel
def minute_of_day(local: int) -> int:
    return local // MINUTE % DAY_MINUTES


@kernel
def _shrunk(table: Floats, place: float, prior: float, weight: float) -> float:
    node = int(place)
    share, following = place - node, node + 1 if node + 1 < len(table) else 0
    total = table[node, TOTAL] + share * (table[following, TOTAL] - table[node, TOTAL])
    count = table[node, COUNT] + share * (table[following, COUNT] - table[node, COUNT])
    # The division does not wait for the prior, so those of successive tables overlap.
    return float(total + weight * prior) * (1.0 / float(count + weight))


@kernel
def _note(table: Floats, place: float, value: float, weight: float, memory: float) -> None:
    node = int(place)
    share, following = place - node, node + 1 if node + 1 < len(table) else 0
    for at, part in ((node, weight * (1.0 - share)), (following, weight * share)):
        kept = 1.0 - part * (1.0 / memory)  # the compiler folds the reciprocal
        table[at, TOTAL] = kept * table[at, TOTAL] + part * value
        table[at, COUNT] = kept * table[at, COUNT] + part


@kernel
def _gap_place(gap: int, bar: int) -> float:
    return min(2.0 * math.log2(gap / bar), GAP_NODES - 1.0)


@kernel
def factors(seasonality: Seasonality, minute: int, gap: int, bar: int) -> tuple[float, float, float, float]:
    """Of a scale: for the minute of the day, and of the hour; and for the gap, as learned and as first assumed."""
    profile = hourly = learned = assumed = 1.0
    if bar == 0 or bar >= DAILY or seasonality.seen == 0:
        return profile, hourly, learned, assumed
    if not is_closure(gap, bar):
        profile = _shrunk(seasonality.wide, minute / WIDE, 1.0, WIDE_PRIOR)
        profile = _shrunk(seasonality.narrow, minute / NARROW, profile, NARROW_PRIOR)
        profile = _shrunk(seasonality.minutes, float(minute), profile, MINUTE_PRIOR) / seasonality.mean_profile
        hourly = _shrunk(seasonality.by_hour, float(minute % 60), 1.0, HOURLY_PRIOR) / seasonality.mean_hourly
    if gap > bar + bar // 2:
        place = _gap_place(gap, bar)
        pooled = _shrunk(seasonality.gap_pools, place / GAP_POOL, 1.0, POOL_PRIOR)
        learned = _shrunk(seasonality.gaps, place, pooled, GAP_PRIOR)
        assumed = (gap / bar) ** (1 / 3)  # before any is seen: time without trading holds less risk than time with
    return profile, hourly, learned, assumed


@kernel
def overnight_factor(seasonality: Seasonality) -> float:
    """A closure's further factor: a night depends more on the day's volatility than on its last minutes'."""
    return float((seasonality.medium / seasonality.fast) ** 0.7) if seasonality.seen else 1.0


@kernel
def scale(seasonality: Seasonality, minute: int, gap: int, bar: int) -> float:
    """The scale of a return that ends in this minute of the local day, `gap` after a bar, where bars are `bar` long."""
    seasonality.profile, seasonality.hourly, seasonality.gap, assumed = factors(seasonality, minute, gap, bar)
    if 0 < bar < DAILY and is_closure(gap, bar):
        assumed *= overnight_factor(seasonality)
    return seasonality.profile * seasonality.hourly * seasonality.gap * assumed


@kernel
def _begin(seasonality: Seasonality, size: float) -> None:
    """Start the levels from the median of the first sizes, which a bad print cannot move."""
    seasonality.first[int(seasonality.seen)] = size
    seasonality.seen += 1
    seasonality.mean_profile = seasonality.mean_hourly = 1.0
    count, median = int(seasonality.seen), math.inf
    for i in range(count):
        no_larger = 0
        for j in range(count):
            no_larger += seasonality.first[j] <= seasonality.first[i]
        median = min(median, seasonality.first[i]) if 2 * no_larger >= count else median
    seasonality.fast = seasonality.medium = seasonality.slow = median


@kernel
def winsorised(seasonality: Seasonality, value: float) -> float:
    """A scaled return as a model may learn from it: a bad print would otherwise distort a long memory for days."""
    most = MAX_SHOCK * max(seasonality.fast, seasonality.slow) if seasonality.seen >= 5 else math.inf
    return min(max(value, -most), most)


@kernel
def learn(seasonality: Seasonality, minute: int, gap: int, bar: int, size: float, is_usual: bool) -> None:
    """Take in the size of a bar that moved, over the scale just given for it. Only a usual bar teaches the factors."""
    if seasonality.seen < FIRST:
        _begin(seasonality, size)
        return
    size = min(size, 2 * MAX_SURPRISE * max(seasonality.fast, seasonality.slow))
    if bar < DAILY and is_usual:
        surprise, weight = min(size / seasonality.fast, MAX_SURPRISE), min(bar / MINUTE, 1.0)
        if gap > bar + bar // 2:
            place = _gap_place(gap, bar)
            _note(seasonality.gap_pools, place / GAP_POOL, surprise * seasonality.gap, 1.0, GAPS_REMEMBERED)
            _note(seasonality.gaps, place, surprise * seasonality.gap, 1.0, GAPS_REMEMBERED)
        if not is_closure(gap, bar):
            # Against the slow level: the fast one has already followed the day's pattern, and would hide it.
            profile = seasonality.profile * surprise * seasonality.fast / seasonality.slow
            _note(seasonality.wide, minute / WIDE, profile, weight, DAYS_REMEMBERED * WIDE)
            _note(seasonality.narrow, minute / NARROW, profile, weight, DAYS_REMEMBERED * NARROW)
            _note(seasonality.minutes, float(minute), profile, weight, DAYS_REMEMBERED)
            _note(seasonality.by_hour, float(minute % 60), seasonality.hourly * surprise, weight, DAYS_REMEMBERED * 24)
            # Holding each factor's mean at 1 keeps the scaled returns in the unit of the returns themselves.
            seasonality.mean_profile *= 1.0 + weight * (seasonality.profile - 1.0) * 1e-4
            seasonality.mean_hourly *= 1.0 + weight * (seasonality.hourly - 1.0) * 1e-4
    seasonality.seen += 1
    slowing = min(bar / MINUTE, 1.0)  # the slow level must span a day, however short the bars
    seasonality.fast += (size - seasonality.fast) / min(seasonality.seen, FAST)
    seasonality.medium += (size - seasonality.medium) / min(seasonality.seen, MEDIUM)
    seasonality.slow += (size - seasonality.slow) / min(seasonality.seen, SLOW / slowing)
