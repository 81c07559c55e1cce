"""The clock: how large a return is to be expected, for its time of day and for the length of time that it spans.

It is learned from the bars' sizes alone, so it is the same whatever model it is put round.
"""

import math

import numpy as np

from tickvar.arrays import Floats, Record
from tickvar.calendars.sessions import DAY_MINUTES, HOUR, MINUTE
from tickvar.jit.compiler import kernel

# Each table holds a sum and a count at each node. An estimate is shrunk towards that of the next coarser table,
# which counts for this many observations.
TOTAL, COUNT = range(2)
WIDE, NARROW = 20, 4  # minutes between nodes
WIDE_PRIOR, NARROW_PRIOR, MINUTE_PRIOR, HOURLY_PRIOR = 20.0, 60.0, 50.0, 100.0
GAP_NODES, GAP_POOL, POOL_PRIOR, GAP_PRIOR = 48, 3, 1.0, 2.0  # gaps are placed by half octaves

DAYS_REMEMBERED, GAPS_REMEMBERED = 60.0, 200.0
FAST, MEDIUM, SLOW = 30.0, 400.0, 1500.0  # spans of the running sizes, in bars that moved
MOST_SURPRISE = 8.0  # one wild bar must not mark its minute for months
MOST_SHOCK = 60.0
FIRST = 21
CLOSURE = 30 * MINUTE
DAILY = 20 * HOUR

CLOCK = np.dtype(
    [
        *((name, "f8") for name in ("seen", "fast", "medium", "slow", "mean_profile", "mean_hourly")),
        # The factors of the scale last asked for.
        *((name, "f8") for name in ("profile", "hourly", "gap")),
        ("first", "f8", FIRST),
        ("by_hour", "f8", (60, 2)),
        ("gap_pools", "f8", (GAP_NODES // GAP_POOL + 1, 2)),
        ("gaps", "f8", (GAP_NODES, 2)),
        ("wide", "f8", (DAY_MINUTES // WIDE, 2)),
        ("narrow", "f8", (DAY_MINUTES // NARROW, 2)),
        ("minutes", "f8", (DAY_MINUTES, 2)),
    ],
    align=True,
)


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
def is_closure(gap: int, bar: int) -> bool:
    return gap > max(CLOSURE, bar + bar // 2)


@kernel
def _gap_place(gap: int, bar: int) -> float:
    return min(2.0 * math.log2(gap / bar), GAP_NODES - 1.0)


@kernel
def factors(clock: Record, minute: int, gap: int, bar: int) -> tuple[float, float, float, float]:
    """Of a scale: for the minute of the day, and of the hour; and for the gap, as learned and as first assumed."""
    profile = hourly = learned = span = 1.0
    if bar == 0 or bar >= DAILY or clock.seen == 0:
        return profile, hourly, learned, span
    if not is_closure(gap, bar):
        profile = _shrunk(clock.wide, minute / WIDE, 1.0, WIDE_PRIOR)
        profile = _shrunk(clock.narrow, minute / NARROW, profile, NARROW_PRIOR)
        profile = _shrunk(clock.minutes, float(minute), profile, MINUTE_PRIOR) / clock.mean_profile
        hourly = _shrunk(clock.by_hour, float(minute % 60), 1.0, HOURLY_PRIOR) / clock.mean_hourly
    if gap > bar + bar // 2:
        place = _gap_place(gap, bar)
        learned = _shrunk(clock.gaps, place, _shrunk(clock.gap_pools, place / GAP_POOL, 1.0, POOL_PRIOR), GAP_PRIOR)
        span = (gap / bar) ** (1 / 3)  # before any is seen: time without trading holds less risk than time with
    return profile, hourly, learned, span


@kernel
def mood(clock: Record) -> float:
    """A closure's further factor: a night depends more on the day's mood than on its last minutes'."""
    return float((clock.medium / clock.fast) ** 0.7) if clock.seen else 1.0


@kernel
def scale(clock: Record, minute: int, gap: int, bar: int) -> float:
    """The scale of a return that ends in this minute of the local day, `gap` after a bar, where bars are `bar` long."""
    clock.profile, clock.hourly, clock.gap, span = factors(clock, minute, gap, bar)
    if 0 < bar < DAILY and is_closure(gap, bar):
        span *= mood(clock)
    return float(clock.profile * clock.hourly * clock.gap * span)


@kernel
def _begin(clock: Record, size: float) -> None:
    """Start the levels from the median of the first sizes, which a bad print cannot move."""
    clock.first[int(clock.seen)] = size
    clock.seen += 1
    clock.mean_profile = clock.mean_hourly = 1.0
    count, median = int(clock.seen), math.inf
    for i in range(count):
        no_larger = 0
        for j in range(count):
            no_larger += clock.first[j] <= clock.first[i]
        median = min(median, clock.first[i]) if 2 * no_larger >= count else median
    clock.fast = clock.medium = clock.slow = median


@kernel
def limited(clock: Record, value: float) -> float:
    """A scaled return as a model may learn from it: a bad print would otherwise haunt a long memory for days."""
    most = MOST_SHOCK * max(clock.fast, clock.slow) if clock.seen >= 5 else math.inf
    return float(min(max(value, -most), most))


@kernel
def learn(clock: Record, minute: int, gap: int, bar: int, size: float) -> None:
    """Take in the size of a bar that moved, over the scale just given for it."""
    if clock.seen < FIRST:
        _begin(clock, size)
        return
    size = min(size, 2 * MOST_SURPRISE * max(clock.fast, clock.slow))
    if bar < DAILY:
        surprise, weight = min(size / clock.fast, MOST_SURPRISE), min(bar / MINUTE, 1.0)
        if gap > bar + bar // 2:
            place = _gap_place(gap, bar)
            _note(clock.gap_pools, place / GAP_POOL, surprise * clock.gap, 1.0, GAPS_REMEMBERED)
            _note(clock.gaps, place, surprise * clock.gap, 1.0, GAPS_REMEMBERED)
        if not is_closure(gap, bar):
            # Against the slow level: the fast one has already followed the day's rhythm, and would hide it.
            profile = clock.profile * surprise * clock.fast / clock.slow
            _note(clock.wide, minute / WIDE, profile, weight, DAYS_REMEMBERED * WIDE)
            _note(clock.narrow, minute / NARROW, profile, weight, DAYS_REMEMBERED * NARROW)
            _note(clock.minutes, float(minute), profile, weight, DAYS_REMEMBERED)
            _note(clock.by_hour, float(minute % 60), clock.hourly * surprise, weight, DAYS_REMEMBERED * 24)
            # Holding each factor's mean at 1 keeps the scaled returns in the unit of the returns themselves.
            clock.mean_profile *= 1.0 + weight * (clock.profile - 1.0) * 1e-4
            clock.mean_hourly *= 1.0 + weight * (clock.hourly - 1.0) * 1e-4
    clock.seen += 1
    slowing = min(bar / MINUTE, 1.0)  # the slow level must span a day, however short the bars
    clock.fast += (size - clock.fast) / min(clock.seen, FAST)
    clock.medium += (size - clock.medium) / min(clock.seen, MEDIUM)
    clock.slow += (size - clock.slow) / min(clock.seen, SLOW / slowing)
