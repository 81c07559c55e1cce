"""`tickvar.Engine`: bars in, forecast rows out."""

import logging
import os
from collections.abc import Callable, Sequence
from math import nan
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from tickvar.bars.schema import DUE, LATE, LEAP, REJECTED, REPEATED, SPLIT, Bar
from tickvar.bars.splits import warn_of_lost_splits
from tickvar.calendars.timestamps import Timestamp, is_second_pass, nanoseconds
from tickvar.errors import InputError
from tickvar.files import atomic
from tickvar.filters.pipeline import advance_one
from tickvar.io.frames import Frame, instant
from tickvar.io.reference import Source
from tickvar.jit import without_dispatch
from tickvar.models.result import FitResult
from tickvar.stream.core import Core
from tickvar.stream.rows import Forecast
from tickvar.stream.settings import DEFAULT_LEVELS, Settings
from tickvar.stream.snapshot import load_engine, save_engine
from tickvar.stream.symbol import SymbolState

log = logging.getLogger(__name__)


class Engine:
    """Forecasts VaR and expected shortfall for any number of symbols, bar by bar. Use it from one thread.

    Args:
        model, dist, mean: Names from `tickvar models`.
        levels: Confidences, such as 0.99.
        horizons: Longer horizons to forecast too, such as ("5min", "30min", "close", "10sessions").
        timezone: The market's clock, and the zone of timestamps that carry none.
        calendar: An exchange's code, such as XNYS, for its sessions and holidays. Without one they are learned.
        instruments: A path or a DataFrame, with a symbol's own timezone, calendar or shift.
        announcements: A path or a DataFrame, with the timestamp and kind of each, and perhaps a symbol.
        plain: The model as published, with no seasonality and no tail calibration.
        window: How many returns a refit sees.
        refit_every: Returns between refits: 1,000, or 250 for a daily model. 0 fits once, after warm-up.
        warm_up: Returns before the first fit: 1,000 (500 for a daily model), or the window if that is shorter.
        lags: The length of a long-memory model's sum.
        order: (p, q) for a short-memory model.
        params: A result of `tickvar.fit`, or the path of a saved one, to start from with no warm-up. With
            `refit_every=0` these parameters stay for good.
        live: Never wait for a refit, but adopt it when it is done. The numbers then depend on timing.

    >>> import tickvar
    >>> with tickvar.Engine(model="garch", levels=(0.99,), timezone="America/New_York") as engine:
    ...     _ = engine.update("SPY", "2024-03-01 09:30", 500.0)
    ...     forecast = engine.update("SPY", "2024-03-01 09:31", 500.5)
    ...     engine.update("SPY", "2024-03-01 09:31", 500.5) is None
    True
    >>> forecast.ready, 0 < forecast.next_var_long_99 < 0.01, str(forecast.next_timestamp)
    (False, True, '2024-03-01 14:32:00+00:00')
    >>> engine.rejected
    {'repeated_timestamp': 1}
    """

    def __init__(
        self,
        model: str | None = None,
        dist: str | None = None,
        mean: str | None = None,
        *,
        levels: Sequence[float] = DEFAULT_LEVELS,
        horizons: Sequence[str] = (),
        timezone: str | None = None,
        calendar: str | None = None,
        instruments: Source | None = None,
        announcements: Source | None = None,
        plain: bool = False,
        window: int | None = None,
        refit_every: int | None = None,
        warm_up: int | None = None,
        lags: int | None = None,
        order: tuple[int, int] | None = None,
        params: FitResult | str | os.PathLike[str] | None = None,
        live: bool = False,
    ) -> None:
        chosen = {name: value for name, value in locals().items() if name != "self"}
        self._attach(Core(Settings.chosen(**chosen)))

    def _attach(self, core: Core) -> None:
        self._core, self._zone, self._fields = core, core.settings.zone, core.layout.fields
        self._advance: Callable[..., int] | None = None  # compiled only if it is needed
        core.logs_prices = True
        self._copy_row = core.layout.row.data.tobytes

    def update(
        self,
        symbol: str,
        timestamp: Timestamp,
        close: float | None,
        *,
        open: float | None = None,
        high: float | None = None,
        low: float | None = None,
        volume: float | None = None,
        adjustment: float | None = None,
        split: float | None = None,
        realized: float | None = None,
    ) -> Forecast | None:
        """Take one bar, and return its forecast row. A rejected bar gives None, and is counted in `rejected`.

        `timestamp` marks the bar's start: a datetime, text, a date such as 20240301, or an epoch number.
        `adjustment` multiplies the previous close, on the bar of a split, dividend or roll. `split` is the new
        shares for each old one; without an `adjustment`, it implies one of 1 / `split`. `realized` is a day's
        realized variance, in squared log returns, for the models that need it; NaN if it is unknown.
        """
        core, advance = self._core, self._advance
        if advance is None:
            advance = self._advance = cast(Callable[..., int], without_dispatch(advance_one))
        if core.closed:
            core.check_open()
        try:
            time = nanoseconds(timestamp, self._zone)
        except InputError:
            time = instant(timestamp, self._zone)
        state = core.symbols.get(symbol) or core.symbol(symbol)
        try:
            if core.daily:
                core.check_day(state, time, realized)
            close = nan if close is None else float(close)
            bar = (  # as `Bar` names them; making one would double the cost
                close,
                nan if open is None else open,
                nan if high is None else high,
                nan if low is None else low,
                nan if volume is None else volume,
                nan if adjustment is None else adjustment,
                nan if split is None else split,
                nan if realized is None or not core.daily else realized,
            )
            status = advance(core.layout.handle, state.handle, time, bar)
        except (TypeError, ValueError) as error:
            if not state.head.bars:
                core.drop(symbol)
            if isinstance(error, InputError):
                raise
            raise InputError(f"A bar of {symbol!r} holds something that is not a number: {error}.") from None
        if status and not self._settle(state, timestamp, time, bar, status):
            return None
        if core.layout.horizons:
            core.check_horizons(state)
        if self._fields.announcements:
            core.check_close(state)
        return Forecast(self._fields, symbol, close, self._copy_row())

    def _settle(self, state: SymbolState, timestamp: Timestamp, time: int, bar: Any, status: int) -> bool:
        """Whether a bar that was not simply accepted is so in the end."""
        core, advance = self._core, self._advance
        assert advance
        if status in (LEAP, LATE, REPEATED):
            second = instant(timestamp, self._zone, fold=True)
            if is_second_pass(time, second, *core.latest(state.name)):
                status = advance(core.layout.handle, state.handle, time := second, bar)
        while status == LEAP:
            status = advance(core.layout.handle, state.handle, time, bar) if core.leaps.settle(state, time) else LATE
        if status == DUE:
            core.attend(state, Bar(*map(float, bar)))
        elif status >= REJECTED:
            core.reject(state.name, time, status)
            if bar[SPLIT] > 0:
                warn_of_lost_splits([state.name], [time], np.array([bar[SPLIT]], float))
        return status < REJECTED

    def run(self, bars: Frame) -> pd.DataFrame:
        """Take many bars, and return a row for each accepted one: the same numbers as `update` gives.

        `bars` is a pandas or polars DataFrame or an Arrow table, with the columns that a file may have. If this
        raises, it has taken none of them.

        >>> import numpy as np, pandas as pd, tickvar
        >>> bars = pd.DataFrame({
        ...     "timestamp": pd.date_range("2024-01-01", periods=1500, freq="min", tz="UTC"),
        ...     "symbol": "SIM",
        ...     "close": 100 * np.exp(np.random.default_rng(0).normal(0, 3e-4, 1500).cumsum()),
        ... })
        >>> with tickvar.Engine(model="garch", dist="normal") as engine:
        ...     rows = engine.run(bars)
        >>> len(rows), int(rows["scored"].iloc[-1])
        (1500, 499)
        """
        return self._core.run(bars).rows

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings and all state to a file, which appears whole or not at all. It never waits for a refit.

        >>> import pathlib, tempfile, tickvar
        >>> with tempfile.TemporaryDirectory() as folder, tickvar.Engine(model="garch") as engine:
        ...     _ = engine.update("SPY", "2024-03-01 09:30", 500.0)
        ...     engine.save(path := pathlib.Path(folder, "risk.state"))
        ...     with tickvar.Engine.load(path) as resumed:
        ...         round(resumed.update("SPY", "2024-03-01 09:31", 500.5).log_return, 4)
        0.001
        """
        with atomic(Path(path).expanduser()) as file:
            file.write(save_engine(self._core))

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, instruments: Source | None = None, announcements: Source | None = None
    ) -> Self:
        """An engine that gives exactly the rows that the saved one would have. Damage raises `InputError`.

        `instruments` and `announcements` take the place of the saved ones.
        """
        core, others = load_engine(Path(path).expanduser())
        core.use(core.settings.with_tables(instruments, announcements))
        if "portfolios" in others:
            log.warning("%s also holds portfolios; PortfolioEngine.load opens those.", path)
        engine = cls.__new__(cls)
        engine._attach(core)
        return engine

    def __getstate__(self) -> bytes:
        return save_engine(self._core)

    def __setstate__(self, state: bytes) -> None:
        self._attach(load_engine(state)[0])

    @property
    def rejected(self) -> dict[str, int]:
        """How many bars have been rejected, by reason."""
        return dict(self._core.rejected_by_reason)

    def close(self) -> None:
        """End the refit process."""
        self._core.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
