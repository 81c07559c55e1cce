"""The engine proper: every symbol's state, and the calls into the compiled pipeline."""

import logging
import math
import weakref
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Bools, Ints
from tickvar.bars.instruments import SHIFT_CURE
from tickvar.bars.names import Lookalikes
from tickvar.bars.schema import LATE, LEAP, NONPOSITIVE, REASONS, REJECTED, UNNAMED, Bar, reason_of
from tickvar.bars.splits import SplitWarnings
from tickvar.bars.tables import Bars, bar_values
from tickvar.calendars.units import DAILY, DAY, NAT
from tickvar.errors import InputError
from tickvar.filters.pipeline import advance_many, steps_until_due
from tickvar.filters.symbol import SIZE_CHECKS
from tickvar.io.frames import Frame, instants
from tickvar.io.read_bars import as_bars
from tickvar.models.volatility.daily_base import MAX_RATIO
from tickvar.stream.checkpoint import Checkpoint
from tickvar.stream.given_fit import misfit
from tickvar.stream.layout import Layout
from tickvar.stream.leaps import Leaps
from tickvar.stream.reference import conform
from tickvar.stream.refit.schedule import RefitScheduler
from tickvar.stream.settings import Settings
from tickvar.stream.symbol import SymbolState

log = logging.getLogger(__name__)

MIN_DAYS = 5
MAX_SPLIT_WARNINGS = 20  # unless the engine is live
LONG_RUN = 10_000  # bars of a symbol, beside which a copy of its state costs nothing


class Batch(NamedTuple):
    """The rows of the accepted bars, and the status of every bar given."""

    rows: pd.DataFrame
    statuses: Ints


class Core:
    """`tickvar.Engine` is the public face of this; replays and the service use it directly. Not thread-safe."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.layout = settings, Layout(settings)
        self.refits = RefitScheduler(self.layout)
        self.leaps = Leaps(self.refits, self.layout)
        self._splits, self.lookalikes = SplitWarnings(math.inf if settings.live else MAX_SPLIT_WARNINGS), Lookalikes()
        self.daily = settings.model.variance.daily
        self.symbols: dict[str, SymbolState] = {}
        self.rejected: Counter[tuple[str, str]] = Counter()  # by symbol and reason
        self.rejected_by_reason: Counter[str] = Counter()  # includes symbols that have been dropped
        self.first_rejected: dict[str, tuple[str, int]] = {}  # by reason: the symbol and the timestamp
        self.closed = False
        self._warns_of_days = True  # that their close is unknown
        if settings.plain and settings.announcements:
            log.warning("Under --plain, rows name the announcements, but no VaR allows for them.")
        self.logs_prices = False  # the first that is rejected as not positive, where no summary will tell of it
        self._may_be_unfit: set[str] = set()  # symbols whose bars could yet prove too long for a horizon
        self._may_misfit: set[str] = set()  # and whose returns could yet prove given parameters wrong
        self._end_process = weakref.finalize(self, self.refits.process.close)

    def close(self) -> None:
        self.closed = True
        self._end_process()

    def symbol(self, name: str) -> SymbolState:
        """A symbol's state, which is made on first mention."""
        if name not in self.symbols:
            if not isinstance(name, str):
                raise InputError(f"The symbol {name!r} is not text. Give a name such as 'SPY'.")
            self.add(self.layout.new_symbol(name))
        return self.symbols[name]

    def use(self, settings: Settings, names: Iterable[str] | None = None) -> None:
        """Take on other instruments and announcements. The symbols with these names, or all, follow at once."""
        self.settings = settings
        self.layout.use(settings)
        for name in self.symbols if names is None else names:
            if conform(self.layout, self.symbols[name]):
                self.refits.forget(name)
            if name in self.leaps.before:
                conform(self.layout, self.leaps.before[name])

    def add(self, symbol: SymbolState, as_saved: bool = False) -> None:
        """One that is left `as_saved` must be given to `use` before its next bar."""
        if not as_saved:
            conform(self.layout, symbol)
        self.symbols[symbol.name] = symbol
        self.lookalikes.see(symbol.name)
        if self.layout.horizons:
            self._may_be_unfit.add(symbol.name)
        if self.settings.given and not self.settings.live:
            self._may_misfit.add(symbol.name)

    def drop(self, name: str) -> None:
        """Forget a symbol."""
        self.refits.forget(name)
        self.symbols.pop(name, None)
        self.leaps.before.pop(name, None)
        self.lookalikes.forget(name)
        self._may_be_unfit.discard(name)
        self._may_misfit.discard(name)
        for reason in REASONS:
            self.rejected.pop((name, reason), None)

    def run(self, table: Frame) -> Batch:
        """Take a user's table of bars, in the order of its rows."""
        self.check_open()
        return self.take(self._bars_of(table))

    def take(self, bars: Bars, refits: bool = True) -> Batch:
        """Take all of the bars or, after an error, none. Without `refits`, none begins and none is adopted.

        Whatever can fail or wait concerns few symbols, and symbols do not affect one another. So those are copied and
        run first, and the rest, which would cost far more to copy than to run, in one compiled call.
        """
        codes, distinct = pd.factorize(bars.symbols)
        times, statuses = np.require(bars.times, requirements=["C", "W"]), np.empty(len(codes), np.int64)
        rows = np.empty((len(self.layout.fields.columns), len(codes)), np.int64)

        def advance(chosen: Ints) -> None:
            index, given = 0, (self.layout.handle, chosen[codes], times, bars.values)
            while (index := advance_many(*given, index, refits, rows, statuses)) < len(codes):
                if statuses[index] != LEAP:
                    self.attend(symbols[codes[index]], Bar(*bars.values[:, index]))
                    rows[:, index] = self.layout.latest_row()
                elif self.leaps.settle(symbols[codes[index]], int(times[index])):
                    continue
                else:
                    statuses[index] = LATE
                index += 1

        with Checkpoint(self) as checkpoint:
            known = self.symbols.get
            symbols = [known(name) or self.symbol(name) for name in distinct.tolist()]
            for code, symbol in enumerate(symbols if self.daily else ()):
                self._check_days(symbol, times[codes == code])
            handles, counts = np.array([each.handle for each in symbols], np.int64), np.bincount(codes)
            is_first = self._may_fail(symbols, handles, counts)
            for code in np.flatnonzero(is_first).tolist():
                checkpoint.keep(symbols[code], counts[code])
            if is_first.any():
                advance(handles * is_first)
                for code in np.flatnonzero(is_first).tolist():
                    self.check_horizons(symbols[code])
            if not is_first.all():
                advance(handles * ~is_first)
            rejected = np.flatnonzero(statuses >= REJECTED)
            kept = statuses < REJECTED if len(rejected) else slice(None)
            table = self.layout.fields.table(bars.symbols[kept], rows[:, kept])

        if (horizons := self.layout.horizons) and self._may_be_unfit:
            for symbol in (each for each in symbols if each.name in self._may_be_unfit):
                self.check_horizons(symbol)  # by now, it can only warn
                self._may_be_unfit -= {symbol.name} if horizons.always_fit(symbol.block) else set()
        if self._may_misfit:
            self._may_misfit -= {each.name for each in symbols if each.head.bars > SIZE_CHECKS}
        for symbol in symbols if self.daily else ():
            self._check_unit(symbol)
        if self.settings.announcements and self._warns_of_days and symbols:
            self.check_close(symbols[-1])
        for code, time, status in zip(*(each[rejected].tolist() for each in (codes, times, statuses)), strict=True):
            self.reject(symbols[code].name, time, status)
        bars.warn_of_lost_splits(statuses)
        return Batch(table, statuses)

    def attend(self, symbol: SymbolState, bar: Bar) -> None:
        """See to a symbol whose latest bar has the status DUE."""
        head, value = symbol.head, self.layout.latest_return()
        if self.settings.given and (refusal := misfit(self.settings.given, symbol)):
            self.layout.warm_up(symbol)
            if not self.settings.live:
                raise InputError(refusal)
            log.warning("%s It warms up without them.", refusal)
            if self.refits.on_adoption:
                self.refits.on_adoption(symbol.name, head.time, symbol.block["params"])
        is_return = bar.close == 1.0 and bar.adjustment > 0 and math.isclose(math.exp(-value), bar.adjustment)
        if not (is_return or head.shift):
            usual = (head.sum_abs_returns - abs(value)) / max(head.bars - 2, 1)
            self._splits.see(symbol.name, head.time, bar.close, bar.adjustment, bar.split, value, usual)
        for warning in symbol.new_faults():
            log.warning("%s", warning)
        self.leaps.expire(symbol)
        if head.steps >= head.due:
            self.refits.poll(symbol)

    def latest(self, name: str) -> tuple[int, int]:
        """The time and the usual length of a symbol's last bar."""
        symbol = self.symbols.get(name)
        return (symbol.head.time, symbol.head.sessions.bar) if symbol and symbol.head.bars else (NAT, 0)

    def _may_fail(self, symbols: list[SymbolState], handles: Ints, counts: Ints) -> Bools:
        """Which symbols may wait for a refit, run for long, or be refused a horizon. A live engine's do not wait."""
        steps_until_due(handles, steps := np.empty_like(handles))
        if (is_due := counts >= steps).any():
            self.refits.check_owner()
        if self.settings.live:
            return np.zeros(len(symbols), bool)
        for doubted in filter(None, (self._may_be_unfit, self._may_misfit, self.leaps.before)):
            is_due |= np.array([each.name in doubted for each in symbols], bool)
        return is_due | (counts >= LONG_RUN)

    def check_open(self) -> None:
        if self.closed:
            raise RuntimeError("This engine is closed. Make a new one.")

    def check_horizons(self, symbol: SymbolState) -> None:
        """Refuse a horizon that a symbol's bars are too long for. A live engine leaves its fields empty instead."""
        horizons = self.layout.horizons
        for warning in horizons.warnings(symbol.name, symbol.head) if horizons else ():
            log.warning("%s", warning)
        if horizons and (refusal := horizons.unfit_reason(symbol.name, symbol.block)):
            if not self.settings.live:
                raise InputError(refusal)
            if not symbol.is_warned:
                symbol.is_warned = True
                log.warning("%s Its fields stay empty.", refusal)

    def check_close(self, symbol: SymbolState) -> None:
        """Warn, once, if nothing tells which announcements come after the close of a daily bar."""
        is_daily = self._warns_of_days and symbol.head.sessions.bar == DAY and symbol.head.bars > MIN_DAYS
        if is_daily and not self.settings.instruments.of(symbol.name).calendar:
            self._warns_of_days = False
            effect = "so an announcement after its close counts for that day, and not the next"
            log.warning("%r has daily bars and no calendar, %s. Give --calendar.", symbol.name, effect)

    def check_day(self, symbol: SymbolState, time: int, realized: float | None) -> None:
        """Refuse a bar that a daily model cannot take."""
        self._check_days(symbol, np.array([time]))
        self._check_unit(symbol)
        if realized is None and self.settings.model.variance.realized:
            raise InputError(f"{self.settings.model.name} needs the day's variance. Pass realized=, NaN if unknown.")

    def has_other_unit(self, symbol: SymbolState) -> bool:
        """A fit of the engine's own takes up any unit of realized variance, but parameters that are given cannot."""
        if not (self.settings.given and self.settings.model.variance.realized):
            return False
        days = symbol.window()
        days = days[days[:, 1] > 0]
        returns, realized = np.linalg.norm(days, axis=0) * (1.0, self.settings.given.params["return_ratio"])
        return len(days) >= MIN_DAYS and not realized / MAX_RATIO < returns < realized * MAX_RATIO

    def _check_unit(self, symbol: SymbolState) -> None:
        if not symbol.is_warned and self.has_other_unit(symbol):
            symbol.is_warned = True
            cure = "Its VaR is wrong until they are, or until a refit"
            log.warning("The realized variances of %r are not in the unit that was fitted. %s.", symbol.name, cure)

    def _check_days(self, symbol: SymbolState, times: Ints) -> None:
        known = np.append(times[:0] if not symbol.head.bars else symbol.head.time, times[times != NAT])
        gaps = np.diff(np.maximum.accumulate(known))
        if len(short := np.flatnonzero((gaps > 0) & (gaps < DAILY))):
            raise InputError(
                f"{self.settings.model.name} takes one bar a day, but {symbol.name!r} has one at"
                f" {pd.Timestamp(known[short[0] + 1], tz='UTC')}, only {gaps[short[0]] / 60e9:,.4g} minutes after"
                " another. Give days, as `tickvar realized` makes them."
            )

    def reject(self, name: str, time: int, status: int) -> None:
        reason = reason_of(status)
        self.rejected[name, reason] += 1
        self.rejected_by_reason[reason] += 1
        if status == NONPOSITIVE and self.logs_prices and reason not in self.first_rejected:
            log.warning("A bar of %r was rejected, as its price is not above zero. %s.", name, SHIFT_CURE)
        self.first_rejected.setdefault(reason, (name, time))
        if name not in self.symbols or not (self.symbols[name].head.bars or self.symbols[name].head.time):
            self.drop(name)

    def _bars_of(self, given: Frame) -> Bars:
        table = as_bars(given, self.settings.zone)
        if missing := [name for name in ("timestamp", "close") if name not in table]:
            raise InputError(f"The bars have no {missing[0]} column. Rename one of: {list(table.columns)}.")
        names = table["symbol"].astype("str") if "symbol" in table else pd.Series(UNNAMED, table.index, dtype="str")
        if names.hasnans:
            raise InputError(f"The bar at position {names.isna().argmax()} has no symbol. Name it, or drop it.")
        model = self.settings.model
        if model.variance.realized and "realized" not in table:
            raise InputError(
                f"{model.name} needs each day's realized variance, and the bars have no realized column."
                " Name it with --realized COLUMN, or make days from intraday prices with `tickvar realized`."
            )
        values = bar_values(table, ["volume" if model.variance.realized else "realized"])
        return Bars(names.array, instants(table["timestamp"], names.array, self.settings.zone, self.latest), values)
