"""`tickvar.PortfolioEngine`: forecast rows and positions in, each portfolio's risk in money out."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from tickvar.calendars.timestamps import times_of
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.files import atomic
from tickvar.io.frames import Frame, as_pandas
from tickvar.io.listing import Source
from tickvar.io.options import ReadOptions
from tickvar.io.reference import instruments_of
from tickvar.portfolio import snapshot, trials
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.core import PortfolioCore
from tickvar.portfolio.fields import FieldNames, levels_and_horizons
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.input.positions_file import read_positions
from tickvar.portfolio.input.scenarios import read_scenarios
from tickvar.portfolio.tables import Tables
from tickvar.state import loading
from tickvar.stream.rows import Forecast

log = logging.getLogger(__name__)

Positions = Source | Mapping[str, Any] | Sequence[Mapping[str, Any]]


class PortfolioEngine(PortfolioCore):
    """Portfolios' VaR and expected shortfall in money, from the forecasts of an `Engine`. Use it from one thread.

    A table may be a path or a DataFrame. Levels and horizons are those of the first forecasts that it is given.

    Args:
        positions: A table of portfolio, symbol, and quantity or value; or a list of such dicts.
        timezone, calendar: The clock of `day_loss`, and the zone of timestamps that carry none.
        instruments: A table with a symbol's currency, multiplier or shift, and whether it is margined.
        base_currency: That of all results, such as "USD". Rates come from the forecasts of symbols such as EURUSD.
        limits: A table of portfolio, measure, limit and perhaps warn_at.
        limit: Amounts by portfolio, each a limit on the coming bar's VaR at the first level.
        clear_below: The share of its limit at which a breach clears.
        roll_up: What parts a name such as "firm/equities/tech", to give its parents rows too.
        scenarios: A table of scenario, symbol and shock.
        contributions: False saves their time and memory, which is a row for each position at each timestamp.
        position_columns, day_first, decimal: How `positions` is read.

    >>> import numpy as np, pandas as pd, tickvar
    >>> bars = pd.DataFrame({
    ...     "timestamp": pd.date_range("2024-01-01", periods=300, freq="min", tz="UTC").repeat(2),
    ...     "symbol": ["SAP", "EURUSD"] * 300,
    ...     "close": ([170, 1.1] * np.exp(np.random.default_rng(0).normal(0, 3e-4, (300, 2)).cumsum(0))).ravel(),
    ... })
    >>> book = tickvar.PortfolioEngine([{"symbol": "SAP", "quantity": 100, "currency": "EUR"}], base_currency="USD")
    >>> with tickvar.Engine() as engine:
    ...     rows = book.run(engine.run(bars))
    >>> len(rows), book.contributions["symbol"].tail(2).tolist()
    (300, ['SAP', 'EURUSD'])
    >>> float(book.what_if([{"symbol": "SAP", "quantity": -100}])["next_var_99_after"].iloc[0])
    0.0
    """

    def __init__(
        self,
        positions: Positions | None = None,
        *,
        timezone: str | None = None,
        calendar: str | None = None,
        instruments: Source | None = None,
        base_currency: str | None = None,
        limits: Source | None = None,
        limit: Mapping[str, float] | None = None,
        clear_below: float | None = None,
        roll_up: str | None = None,
        scenarios: Source | Mapping[str, Any] | None = None,
        contributions: bool = True,
        position_columns: str | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
    ) -> None:
        config = PortfolioConfig(instruments=instruments_of(timezone, calendar, instruments))
        config = replace(config, contributions=contributions, day_first=day_first, decimal=decimal)
        options: dict[str, Any] = {"base_currency": base_currency, "roll_up": roll_up, "scenarios": scenarios}
        self._attach(config.with_options(limit=limit, limits=limits, clear_below=clear_below, **options))
        if changes := [] if positions is None else self.read(positions, position_columns):
            self.config.check_limited(each.portfolio for each in changes)
            self.follow_file(changes, NAT)

    def _attach(self, config: PortfolioConfig) -> None:
        super().__init__(config)
        self._waiting: list[dict[str, Any]] = []  # the forecasts of a timestamp that may have more to come
        self._keep([])

    @classmethod
    def configured(cls, config: PortfolioConfig) -> Self:
        """With no positions yet, and options that have been checked."""
        engine = cls.__new__(cls)
        engine._attach(config)
        return engine

    def read(self, positions: Positions, columns: str | None = None, **more: Any) -> list[Change]:
        """A table of positions, checked as if they were the only ones unless `more` has another `check`."""
        config, more = self.config, {"check": self.currencies.checker({})} | more
        reading: dict[str, Any] = {"columns": columns, "day_first": config.day_first, "decimal": config.decimal}
        options = ReadOptions(config.instruments.usual.timezone, instruments=config.instruments, **reading)
        return read_positions(positions, options, base_currency=config.base_currency, **more)

    def run(self, forecasts: Frame) -> pd.DataFrame:
        """Take the rows of `Engine.run`, and return a row for each portfolio at each timestamp of its symbols.

        Cut a history between timestamps, not within one. If this raises, it has taken nothing.
        """
        rows = as_pandas(forecasts)
        own = FieldNames(*levels_and_horizons(fields := [*rows.columns]))
        rows = (self.names if self.config.levels else own).checked(rows)
        moved, last = rows["symbol"][rows["log_return"].notna()].unique(), times_of(rows["timestamp"]).max(initial=NAT)
        rates = dict.fromkeys(filter(self.currencies.is_rate, rows["symbol"].unique()), NAT) | self.currencies.rates
        for fault in self.currencies.faults(self.holders(last).keys() & {*moved}, rates).values():
            raise InputError(fault)
        self._begin_with(fields)
        return self._book(pd.concat([pd.DataFrame(self._waiting), rows]) if self._waiting else rows)

    def update(self, forecasts: Forecast | Iterable[Forecast | None] | None) -> pd.DataFrame:
        """Take what `Engine.update` gave, and return the portfolio rows that are then complete, as `run` gives them.

        A list holds all the forecasts of a timestamp, or all that are still to come. Given one by one, they wait until
        every symbol has come, or a later timestamp has.
        """
        is_single = not isinstance(forecasts, Iterable)
        listed: Any = [forecasts] if is_single else forecasts
        given = [each for each in listed if each is not None]
        if not all(isinstance(each, Forecast) for each in given):
            raise InputError("update takes what Engine.update returns, or a list of that. For a table, call run.")
        for each in given[:1]:
            self._begin_with(fields := each.__dir__())  # dir would sort them, and lose the levels' order
            self.names.require(fields)
        rows = [{name: getattr(each, name, np.nan) for name in self.names.read} for each in given]
        rows, waiting = self._waiting + rows, []
        if is_single and rows:
            latest = [each for each in rows if each["timestamp"] == rows[-1]["timestamp"]]
            has_rates = self.time != NAT and not np.isnan(self.holdings.conversions["unit"]).any()
            if not (has_rates and self.holdings.slots.keys() <= {each["symbol"] for each in latest}):
                rows, waiting = [each for each in rows if each["timestamp"] != latest[0]["timestamp"]], latest
        booked = self._book(self.names.checked(pd.DataFrame(rows))) if rows else self._keep([])
        self._waiting = waiting
        return booked

    def set_positions(self, positions: Positions) -> None:
        """Each row gives a whole position, and 0 closes it; others stay. One with no timestamp holds from now on."""
        now, check = self._now(), self.currencies.checker(self.holders())
        changes = self.read(positions, check=check, portfolio=self._only())
        self.schedule([each._replace(time=now) if each.time == NAT else each for each in changes])
        self._keep([self.review(self.time)] if self.time != NAT and not self._waiting else [])

    def what_if(self, trades: Positions = ()) -> pd.DataFrame:
        """A row for each portfolio, with its figures now and, ending in `_after`, after these changes of position."""
        self._check_begun()
        changes = self.read(trades, check=trials.trade_checker(self), portfolio=self._only(), are_trades=True)
        return trials.what_if(self, self._now(), changes)

    def stress(
        self, shocks: Source | Mapping[str, Any] | None = None, *, propagate: bool = True, by_position: bool = False
    ) -> pd.DataFrame:
        """Each portfolio's `pnl` under simple returns such as {"SPY": -0.05}, a table of scenarios, or else its own.

        With `propagate`, other symbols move by their conditional mean.
        """
        self._check_begun()
        if shocks is None and not self.config.scenarios:
            raise InputError("There are no shocks. Give some, such as {'SPY': -0.05}.")
        scenarios = self.config.scenarios if shocks is None else read_scenarios(shocks)
        return trials.stress(self, self._now(), scenarios, propagate, by_position)

    @property
    def contributions(self) -> pd.DataFrame:
        """Each position's part in the rows of the latest `run` or `update`."""
        return self._table("contributions")

    @property
    def events(self) -> pd.DataFrame:
        """The limits' events in the latest `run`, `update` or `set_positions`."""
        return self._table("events")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the options, positions and all state to a file, which appears whole or not at all."""
        saved = snapshot.saved_portfolios(self)
        if self._waiting:
            saved.last_rows = snapshot.LastRows.of(pd.DataFrame(self._waiting), self.names, False)
        with atomic(Path(path).expanduser()) as file:
            file.write(snapshot.encode_portfolios(saved, self.config))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """From `save`, or from a replay's --save-state. It gives the rows that the saved one would have."""
        cure = "Give a file that PortfolioEngine.save wrote, or --save-state with --positions."
        with loading(str(path), cure, cure):
            saved, config = snapshot.open_file(Path(path).expanduser().read_bytes())
            engine = cls.configured(config)
            snapshot.restore(engine, saved)
            rows = saved.last_rows.table(engine.names, saved.time)
        if saved.last_rows.is_published:
            engine._book(rows)
            engine._keep([])
        else:
            engine._waiting = list[Any](rows.to_dict("records"))
        return engine

    def _now(self) -> int:
        """When a change with no timestamp takes effect."""
        reached = self._waiting[0]["timestamp"].value if self._waiting else self.time
        return int(max(reached, self.time) + (reached != NAT))

    def _only(self) -> str | None:
        """The portfolio of rows that name none: the only one. Among several it is empty, and so refused."""
        names = {each.portfolio for each in self.pending} | self.holdings.own_portfolios()
        return "" if len(names) > 1 else next(iter(names), None)

    def _check_begun(self) -> None:
        if self.time == NAT:
            raise InputError("The portfolios have had no forecasts yet. Call run or update first.")

    def _begin_with(self, fields: Iterable[object]) -> None:
        if not self.config.levels:
            levels, horizons = levels_and_horizons(fields)
            self.begin(replace(self.config, levels=levels, horizons=horizons))

    def _book(self, rows: pd.DataFrame) -> pd.DataFrame:
        if not rows["timestamp"].is_monotonic_increasing:
            rows = rows.sort_values("timestamp", kind="stable")
        times, (codes, names) = times_of(rows["timestamp"]), pd.factorize(rows["symbol"])
        slots = self.follow(names)
        reached = np.append(self.holdings.state.quotes["time"], NAT)[slots]
        is_old = (times <= reached[codes]) | pd.DataFrame({"code": codes, "time": times}).duplicated().to_numpy()
        if is_old.any():
            log.warning("%s forecasts had been given before, and are passed over.", f"{is_old.sum():,}")
            rows, times = rows[~is_old], times[~is_old]
        if (late := rows["symbol"][times <= self.time]).size and self.holdings.held_symbols().intersection(late):
            cure = "Give all the forecasts of a timestamp together, and in order of time"
            log.warning("Some forecasts are of timestamps already booked, and get a row of their own. %s.", cure)
        self._waiting = []
        return self._keep([*self.take(rows)])

    def _keep(self, tables: list[Tables]) -> pd.DataFrame:
        """As the latest results; and give their rows."""
        self._tables, self._made = tables or [self.no_tables()], dict[str, pd.DataFrame]()
        return self._table("rows")

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._made:
            self._made[name] = pd.concat([getattr(each, name) for each in self._tables], ignore_index=True)
        return self._made[name]
