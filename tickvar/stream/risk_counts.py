"""Counts over all of an engine's symbols, and series that name some of those at fault, for alerts."""

import time
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from prometheus_client.core import Metric

from tickvar.arrays import Bools, Floats, Ints
from tickvar.calendars.units import NAT
from tickvar.stats.traffic_light import ZONES, traffic_light
from tickvar.stats.verdicts import GRADES
from tickvar.stream.core import Core
from tickvar.stream.metrics import GRADE_NUMBERS, RISK_LABELS, family
from tickvar.stream.rows import SIDES
from tickvar.stream.settings import Settings
from tickvar.stream.status import recent_bars, running_scores
from tickvar.stream.symbol import SymbolState
from tickvar.stream.symbol_arrays import SymbolArrays, symbol_arrays

MAX_NAMED = 50  # symbols, for each fault
MAX_JUDGED = 200  # verdicts in one scrape, at 0.3 ms each
# These three are also in deploy/prometheus/alerts.yml.
MAX_OVERDUE = 600.0  # seconds
MAX_MULTIPLIER = 2.0  # or its inverse
FAR_LEVEL = 0.999  # from here up, the multiplier is large every night by design


class _Judged(NamedTuple):
    bars: int  # scored by then
    grade: str  # the worst of the levels and sides
    faults: list[tuple[list[str], float]]  # labels and values of the verdicts that do not pass


def risk_counts(core: Core) -> Iterator[Metric]:
    """Bars may go in meanwhile, but only one thread at a time may call this."""
    counts = _kept.setdefault(core, _RiskCounts())
    return iter(list(counts.collect(core.settings, symbol_arrays(core))))


class _RiskCounts:
    """What is kept from one scrape to the next."""

    def __init__(self) -> None:
        self._judged: dict[SymbolState, _Judged] = {}  # the longest ago first
        self._named: dict[str, set[str]] = {}  # by fault
        self._flagged: dict[str, int] = {}

    def collect(self, settings: Settings, arrays: SymbolArrays) -> Iterator[Metric]:
        yield from self._of_zones(settings, arrays)
        yield from self._of_verdicts(settings, arrays)

        multipliers = arrays["forecast.multiplier"][:, list(settings.tail_of_level)]
        is_far = (multipliers > MAX_MULTIPLIER) | (multipliers < 1 / MAX_MULTIPLIER)
        is_far[:, np.array(settings.levels) >= FAR_LEVEL] = False
        with np.errstate(all="ignore"):
            distance = np.where(is_far, np.abs(np.log(multipliers)), 0.0).max(axis=(1, 2))
        named = self._name("calibration", arrays, is_far.any(axis=(1, 2)), distance)
        yield _by_risk("calibration_multiplier", settings, named, is_far, multipliers)

        following, bars = arrays["next_time"], arrays["bars"]
        ends = np.where(following == NAT, np.inf, (following + arrays["sessions.bar"]) / 1e9)
        overdue = time.time() - ends
        named = self._name("overdue", arrays, overdue > MAX_OVERDUE, overdue)
        yield _flagged("overdue_seconds", ["symbol"], [([name], overdue[at]) for name, at in named.items()])
        named = self._name("not_ready", arrays, arrays["fit"] == 0, bars)
        yield _flagged("ready", ["symbol"], [([name], 0) for name in named])

        flagged = (([fault], count) for fault, count in self._flagged.items())
        yield family("symbols_flagged", "Symbols that have this fault.", ["fault"], flagged)
        unnamed = (([fault], count - len(self._named[fault])) for fault, count in self._flagged.items())
        yield family("symbols_unnamed", "Those of them that no tickvar_flagged series names.", ["fault"], unnamed)

    def _of_zones(self, settings: Settings, arrays: SymbolArrays) -> Iterator[Metric]:
        tails = np.array(settings.level_tails)
        bars = recent_bars(arrays["scored"][:, None], arrays["unscored"][:, : len(tails)])[:, :, None]
        violations = arrays["recent"][:, :, : len(tails)].sum(axis=1)
        by_level = [_zones(bars[:, at], violations[:, at], 1 - level) for at, level in enumerate(settings.levels)]
        zones = np.stack(by_level, axis=1)
        counts = np.bincount(zones.max(axis=(1, 2))[bars.any(axis=(1, 2))], minlength=len(ZONES))
        samples = (([zone], count) for zone, count in zip(ZONES, counts, strict=True))
        yield family("symbols_by_zone", "Scored symbols, by their worst Basel zone.", ["zone"], samples)
        is_red = zones == ZONES.index("red")
        excess = (is_red * violations / (np.maximum(bars, 1) * tails[:, None])).max(axis=(1, 2))
        named = self._name("red_light", arrays, is_red.any(axis=(1, 2)), excess)
        yield _by_risk("traffic_light", settings, named, is_red, zones)

    def _of_verdicts(self, settings: Settings, arrays: SymbolArrays) -> Iterator[Metric]:
        """Symbols that were never judged go first, and then those with new bars that have waited longest."""
        scored = arrays["monitor.bars"]
        bars = dict(zip(arrays.symbols, scored.tolist(), strict=True))
        judged = self._judged = {symbol: each for symbol, each in self._judged.items() if symbol in bars}
        waiting = [symbol for symbol in bars if symbol not in judged]
        waiting += islice((symbol for symbol, each in judged.items() if each.bars != bars[symbol]), MAX_JUDGED)
        for symbol in waiting[:MAX_JUDGED]:
            judged.pop(symbol, None)
            judged[symbol] = _judge(settings, symbol, bars[symbol])
        grades = np.array([judged[each].grade if each in judged else "pending" for each in arrays.symbols], object)
        counts = Counter(grades.tolist())
        samples = (([grade], counts[grade]) for grade in (*GRADES, "pending"))
        yield family("symbols_by_grade", "Symbols, by the grade of their worst verdict.", ["grade"], samples)
        # Apart, since among thousands of symbols many are watched by chance, and would take every place.
        named = self._name("verdict_fail", arrays, grades == "fail", scored)
        named |= self._name("verdict_watch", arrays, grades == "watch", scored)
        faults = [fault for at in named.values() for fault in judged[arrays.symbols[at]].faults]
        yield _flagged("verdict", [*RISK_LABELS, "verdict"], faults)

    def _name(self, fault: str, arrays: SymbolArrays, has_fault: Bools, badness: Floats) -> dict[str, int]:
        """Choose the symbols to name, and give their places.

        One that is named stays so while its fault lasts, or its alert would start to wait again whenever the order
        changed. The worst of the others take the places that are free.
        """
        places = np.flatnonzero(has_fault)
        places = places[np.argsort(-badness[places], kind="stable")]
        worst_first = {arrays.symbols[at].name: at for at in places.tolist()}
        named = self._named.get(fault, set()) & worst_first.keys()
        named.update(list(islice((name for name in worst_first if name not in named), MAX_NAMED - len(named))))
        self._named[fault], self._flagged[fault] = named, len(places)
        return {name: worst_first[name] for name in sorted(named)}


_kept: WeakKeyDictionary[Core, _RiskCounts] = WeakKeyDictionary()


def _zones(bars: Ints, violations: Ints, tail: float) -> Ints:
    """By symbol and side. Symbols share few distinct pairs of counts, and each pair is worked out once."""
    pairs, places = np.unique((bars << 32 | violations).ravel(), return_inverse=True)
    zones = [ZONES.index(traffic_light(pair >> 32, pair % 2**32, tail)) for pair in pairs.tolist()]
    return np.array(zones, np.int64)[places].reshape(violations.shape)


def _judge(settings: Settings, symbol: SymbolState, bars: int) -> _Judged:
    scores = running_scores(settings, symbol)
    faults = [
        ([symbol.name, str(each["level"]), each["side"], each["verdict"]], GRADE_NUMBERS[each["grade"]])
        for each in scores
        if each["grade"] in ("fail", "watch")
    ]
    return _Judged(bars, min((each["grade"] for each in scores), key=GRADES.index), faults)


def _by_risk(metric: str, settings: Settings, named: dict[str, int], is_at_fault: Bools, values: Any) -> Metric:
    samples = [
        ([name, str(settings.levels[level]), SIDES[side]], values[at, level, side])
        for name, at in named.items()
        for level, side in np.argwhere(is_at_fault[at]).tolist()
    ]
    return _flagged(metric, RISK_LABELS, samples)


def _flagged(metric: str, labels: list[str], samples: list[tuple[list[str], float]]) -> Metric:
    return family(f"flagged_{metric}", f"tickvar_{metric}, for up to {MAX_NAMED} symbols at fault.", labels, samples)
