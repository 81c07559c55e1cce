"""The engine proper: every symbol's state, and the calls into the compiled pipeline."""

import logging
import weakref
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Floats, Ints
from tickvar.calendars.sessions import NEVER
from tickvar.calendars.timestamps import column_nanoseconds
from tickvar.errors import InputError
from tickvar.filters.pipeline import advance_many
from tickvar.filters.records import BAR_FIELDS, CLOSE, REASONS, REJECTED, VOLUME
from tickvar.filters.seasonality import DAILY
from tickvar.models.volatility.daily_base import MOST_RATIO
from tickvar.stream.refit.schedule import Refits
from tickvar.stream.rows import Fields
from tickvar.stream.settings import Settings
from tickvar.stream.symbol import Plan, SymbolState

log = logging.getLogger(__name__)

UNNAMED = "series"
FEWEST_DAYS = 5


class Batch(NamedTuple):
    """The rows of the accepted bars, and for every bar given, what became of it (`tickvar.filters.records`)."""

    rows: pd.DataFrame
    verdicts: Ints


class Core:
    """`tickvar.Engine` is the public face of this; replays and the service use it directly. Not thread-safe."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.plan, self.fields = settings, Plan(settings), Fields(settings)
        self.refits = Refits(self.plan)
        self.daily = settings.model.variance.daily
        self.symbols: dict[str, SymbolState] = {}
        self.rejected: Counter[tuple[str, str]] = Counter()  # by symbol and reason
        self.rejected_by_reason: Counter[str] = Counter()  # includes symbols that have been dropped
        self.first_rejected: dict[str, tuple[str, int]] = {}  # by reason: the symbol and the stamp
        self.closed = False
        self._end_process = weakref.finalize(self, self.refits.process.close)

    def close(self) -> None:
        self.closed = True
        self._end_process()

    def symbol(self, name: str) -> SymbolState:
        """A symbol's state, which is made on first mention."""
        if name not in self.symbols:
            if not isinstance(name, str):
                raise InputError(f"The symbol {name!r} is not text. Give a name such as 'SPY'.")
            self.symbols[name] = self.plan.new_symbol(name)
        return self.symbols[name]

    def drop(self, name: str) -> None:
        """Forget a symbol."""
        self.refits.forget(name)
        self.symbols.pop(name, None)
        for reason in REASONS:
            self.rejected.pop((name, reason), None)

    def run(self, table: pd.DataFrame) -> Batch:
        """Take a table of bars, in the order of its rows."""
        self.check_open()
        times, names, bars = self._columns(table)
        codes, distinct = pd.factorize(names)
        known = self.symbols.get
        symbols = [known(name) or self.symbol(name) for name in distinct.tolist()]
        if self.daily:
            for code, symbol in enumerate(symbols):
                self._check_days(symbol, times[codes == code])
        addresses = np.array([symbol.address for symbol in symbols], dtype=np.int64)[codes]
        next_times, verdicts, rows = times.copy(), np.empty_like(times), np.empty((len(self.plan.row), len(times)))
        index = -1
        while True:
            index = advance_many(self.plan.address, addresses, next_times, bars, index + 1, rows, verdicts)
            if index == len(times):
                break
            self.refits.attend(symbols[codes[index]])
            rows[:, index] = self.plan.row

        for symbol in symbols if self.settings.horizons else ():
            self.check_horizons(symbol)
        for symbol in symbols if self.daily else ():
            self._check_unit(symbol)
        rejected = np.flatnonzero(verdicts >= REJECTED)
        for code, time, verdict in zip(*(each[rejected].tolist() for each in (codes, times, verdicts)), strict=True):
            self.reject(symbols[code].name, time, verdict)
        kept = verdicts < REJECTED if len(rejected) else slice(None)
        closes = bars[CLOSE, kept].copy()
        return Batch(
            self.fields.table(times[kept], names.array[kept], closes, next_times[kept], rows[:, kept]), verdicts
        )

    def check_open(self) -> None:
        if self.closed:
            raise RuntimeError("This engine is closed. Make a new one.")

    def check_horizons(self, symbol: SymbolState) -> None:
        """Refuse a horizon that a symbol's bars are too long for. A live engine leaves its fields empty instead."""
        if self.plan.horizons and (refusal := self.plan.horizons.refusal(symbol.name, symbol.block)):
            if not self.settings.live:
                raise InputError(refusal)
            if not symbol.is_warned:
                symbol.is_warned = True
                log.warning("%s Its fields stay empty.", refusal)

    def check_day(self, symbol: SymbolState, time: int, volume: float | None, realized: float | None) -> float | None:
        """Refuse a bar that a daily model cannot take, and say what goes to the pipeline in the volume's place."""
        self._check_days(symbol, np.array([time]))
        if not self.settings.model.variance.realized:
            return volume
        self._check_unit(symbol)
        if realized is None:
            raise InputError(f"{self.settings.model.name} needs the day's variance. Pass realized=, NaN if unknown.")
        return realized

    def has_other_unit(self, symbol: SymbolState) -> bool:
        """A fit of the engine's own takes up any unit of realized variance, but parameters that are given cannot."""
        if not (self.settings.given and self.settings.model.variance.realized):
            return False
        days = symbol.window()
        days = days[days[:, 1] > 0]
        returns, realized = np.linalg.norm(days, axis=0) * (1.0, self.settings.given.params["return_ratio"])
        return len(days) >= FEWEST_DAYS and not realized / MOST_RATIO < returns < realized * MOST_RATIO

    def _check_unit(self, symbol: SymbolState) -> None:
        if not symbol.is_warned and self.has_other_unit(symbol):
            symbol.is_warned = True
            cure = "Its VaR is wrong until they are, or until a refit"
            log.warning("The realized variances of %r are not in the unit that was fitted. %s.", symbol.name, cure)

    def _check_days(self, symbol: SymbolState, times: Ints) -> None:
        known = np.append(times[:0] if not symbol.head["bars"] else symbol.head["time"], times[times != NEVER])
        gaps = np.diff(np.maximum.accumulate(known))
        if len(short := np.flatnonzero((gaps > 0) & (gaps < DAILY))):
            raise InputError(
                f"{self.settings.model.name} takes one bar a day, but {symbol.name!r} has one at"
                f" {pd.Timestamp(known[short[0] + 1], tz='UTC')}, only {gaps[short[0]] / 60e9:,.4g} minutes after"
                " another. Give days, as `tickvar realized` makes them."
            )

    def reject(self, name: str, time: int, verdict: int) -> None:
        reason = REASONS[verdict - REJECTED]
        self.rejected[name, reason] += 1
        self.rejected_by_reason[reason] += 1
        self.first_rejected.setdefault(reason, (name, time))

    def _columns(self, table: pd.DataFrame) -> tuple[Ints, "pd.Series[str]", Floats]:
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"The bars are a {type(table).__name__}. Pass a DataFrame, as tickvar.read_bars gives.")
        if "timestamp" not in table and isinstance(table.index, pd.DatetimeIndex):
            table = table.assign(timestamp=table.index)
        if missing := [name for name in ("timestamp", "close") if name not in table]:
            raise InputError(f"The bars have no {missing[0]} column. Rename one of: {list(table.columns)}.")
        names = table["symbol"].astype("str") if "symbol" in table else pd.Series(UNNAMED, table.index, dtype="str")
        if names.hasnans:
            raise InputError(f"The bar at position {names.isna().argmax()} has no symbol. Name it, or drop it.")
        fields, model = list(BAR_FIELDS), self.settings.model
        if model.variance.realized:
            if "realized" not in table:
                raise InputError(
                    f"{model.name} needs each day's realized variance, and the bars have no realized column."
                    " Name it with --realized COLUMN, or make days from intraday prices with `tickvar realized`."
                )
            fields[VOLUME] = "realized"
        bars = np.empty((len(fields), len(table)))
        for values, field in zip(bars, fields, strict=True):
            try:
                values[:] = table[field].to_numpy(np.float64, na_value=np.nan) if field in table else np.nan
            except (TypeError, ValueError) as error:
                raise InputError(f"The {field} column is not all numbers ({error}). Convert it first.") from None
        return column_nanoseconds(table["timestamp"], self.settings.zone), names, bars
