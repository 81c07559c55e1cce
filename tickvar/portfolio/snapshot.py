"""Saving and loading portfolios, for Python, a replay and the service alike."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import msgspec
import numpy as np
import pandas as pd

from tickvar.bars.instruments import Instrument, Instruments
from tickvar.calendars.timestamps import LATEST, times_of, utc_index
from tickvar.calendars.units import NAT
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.core import PortfolioCore
from tickvar.portfolio.fields import FieldNames
from tickvar.portfolio.input.limits import Limit
from tickvar.portfolio.input.positions import LARGEST_SIZE, Change
from tickvar.portfolio.input.scenarios import Scenarios
from tickvar.portfolio.kernels.records import BREACHED, CLEAR
from tickvar.portfolio.limits import Limits, Standing
from tickvar.state import Arrays, Saved, decode, encode, load_arrays, require, saved_arrays
from tickvar.state.version1 import is_version_1, upgrade
from tickvar.stream.snapshot import SavedEngine


class Undated(msgspec.Struct, array_like=True):
    """A change from the topic that is yet to be given its timestamp."""

    change: Change
    sent: int  # in milliseconds
    partition: int
    offset: int


class InputOffsets(Saved):
    """How far the service's portfolios have read their topics."""

    forecasts: dict[int, int] = {}  # by partition, the offset to read on from; dead letters' count down from -1
    positions: dict[int, int] = {}
    undated: list[Undated] = []


class LastRows(Saved):
    """The forecast rows of the last timestamp, which later ones may add to."""

    symbols: list[str] = []
    columns: Arrays = {}
    is_published: bool = False

    @classmethod
    def of(cls, rows: pd.DataFrame, names: FieldNames, is_published: bool) -> Self:
        columns = {name: times_of(rows[name]) for name in ("timestamp", *names.ends)}
        columns |= {name: rows[name].to_numpy(np.float64) for name in names.numbers if name in rows}
        return cls(rows["symbol"].tolist(), saved_arrays(columns), is_published)

    def table(self, names: FieldNames, after: int) -> pd.DataFrame:
        times = {name: np.full(len(self.symbols), NAT) for name in ("timestamp", *names.ends)}
        numbers = {name: np.full(len(self.symbols), np.nan) for name in names.numbers}
        load_arrays(times | numbers, self.columns)
        require(times["timestamp"] == times["timestamp"].max(initial=after + 1), "last_rows.timestamp")
        return pd.DataFrame(
            {"symbol": self.symbols} | {name: utc_index(each) for name, each in times.items()} | numbers
        )


class SavedOptions(Saved):
    """With the envelope's levels and horizons, all of a `PortfolioConfig`."""

    first_level: float | None
    usual: Instrument
    instruments: dict[str, Instrument]
    limits: list[Limit]
    base_currency: str | None
    roll_up: str | None
    scenarios: Scenarios
    contributions: bool
    day_first: bool | None = None
    decimal: str | None = None


class SavedPortfolios(Saved):
    time: int
    pending: list[Change]
    file: list[Change]
    symbols: list[str]
    portfolios: list[str]
    holdings: int
    arrays: Arrays
    limits: dict[str, float] = {}  # only in state that has no `options`
    clear_below: float = 1.0
    offsets: InputOffsets = msgspec.field(default_factory=InputOffsets)
    last_rows: LastRows = msgspec.field(default_factory=LastRows)
    stale_rows: dict[str, int] = {}
    options: SavedOptions | None = None
    standings: list[Standing] = []
    currencies: dict[str, str] = {}
    rates: dict[str, int] = {}
    multipliers: dict[str, float] = {}
    splits: dict[str, list[tuple[int, float]]] = {}

    def options_on(self, config: PortfolioConfig) -> PortfolioConfig:
        """With the saved limits, base currency, hierarchy and scenarios."""
        config = config.with_options(limit=self.limits, clear_below=self.clear_below)
        if not (own := self.options):
            return config
        require([0 < each.amount < np.inf and 0 < (each.warn_at or 0.5) < 1 for each in own.limits], "limits")
        require([-1 <= shock < np.inf for each in own.scenarios.values() for shock in each.values()], "scenarios")
        config = config.with_options(base_currency=own.base_currency, roll_up=own.roll_up)
        return replace(config, limits=tuple(own.limits), scenarios=own.scenarios)


def _settings(config: PortfolioConfig) -> dict[str, Any]:
    return {"levels": sorted(config.levels), "horizons": list(config.horizons)}


def saved_portfolios(core: PortfolioCore) -> SavedPortfolios:
    holdings, config = core.holdings, core.config
    names, arrays = (list(holdings.slots), list(holdings.numbers)), saved_arrays(holdings.state._asdict())
    saved = SavedPortfolios(core.time, [*core.pending], core.file, *names, len(holdings.state.holdings), arrays)
    saved.options = SavedOptions(
        next(iter(config.levels), None),
        config.instruments.usual,
        dict(config.instruments.listed),
        [each._replace(place="A saved limit") for each in config.limits],
        config.base_currency,
        config.roll_up,
        config.scenarios,
        config.contributions,
        config.day_first,
        config.decimal,
    )
    saved.clear_below, saved.standings = config.clear_below, core.limits.standings()
    saved.currencies, saved.rates = dict(core.currencies.declared), dict(core.currencies.rates)
    saved.multipliers, saved.splits = dict(core.multipliers), deepcopy(holdings.splits)
    return saved


def encode_portfolios(saved: SavedPortfolios, config: PortfolioConfig) -> bytes:
    return encode("portfolios", _settings(config), saved)


def open_portfolios(data: bytes, config: PortfolioConfig) -> SavedPortfolios:
    """State that must have these levels and horizons."""
    return decode(data, "portfolios", _settings(config)).read(SavedPortfolios)


def open_state(data: bytes) -> tuple[SavedPortfolios, PortfolioConfig]:
    """The service's state of any version, and the options that it was saved with."""
    return open_file(encode("portfolios", *upgrade(data, "portfolios", {})) if is_version_1(data) else data)


def open_file(data: bytes) -> tuple[SavedPortfolios, PortfolioConfig]:
    """The portfolios' own file or a replay's, and the options that it was saved with."""
    envelope, usual = decode(data, ("portfolios", "engine")), Instrument()
    if is_replay := envelope.kind == "engine":
        if not (inner := envelope.read(SavedEngine).others.get("portfolios")):
            raise ValueError("it holds no portfolios")
        usual, envelope = Instrument(envelope.settings["timezone"]), decode(inner, "portfolios")
    saved, settings = envelope.read(SavedPortfolios), envelope.settings
    own = saved.options or SavedOptions(None, usual, {}, [], None, None, {}, True)
    levels = tuple(sorted(map(float, settings["levels"]), key=lambda level: level != own.first_level))
    require([0.5 < level < 1 for level in levels], "levels")
    instruments = Instruments(own.usual.checked(), {name: each.checked() for name, each in own.instruments.items()})
    config = PortfolioConfig(
        levels, tuple(settings["horizons"]), instruments, day_first=own.day_first, decimal=own.decimal
    )
    return saved, replace(saved.options_on(config), contributions=own.contributions or is_replay)


def restore(core: PortfolioCore, saved: SavedPortfolios) -> None:
    """Fill new portfolios, which keep their own options, if compiled code can safely run on the state."""
    holdings, config = core.holdings, core.config
    state = holdings.blank(len(saved.symbols), len(saved.portfolios), saved.holdings)
    load_arrays(state._asdict(), {name: each for name, each in saved.arrays.items() if name != "portfolios.event"})
    held: Any = state.holdings
    for field, names in (("slot", saved.symbols), ("portfolio", saved.portfolios)):
        require(len(set(names)) == len(names) and all(names) and (held[field] < len(names)).all(), f"holdings.{field}")
    require(len({*held[["portfolio", "slot", "is_rate"]].tolist()}) == saved.holdings, "holdings")
    require((np.diff(held["portfolio"]) >= 0).all() and not (held["is_rate"] * held["size"]).any(), "holdings")
    require(np.abs(state.correlations).max(initial=0) <= 1, "correlations")
    changes = [*saved.pending, *saved.file, *(each.change for each in saved.offsets.undated)]
    require([NAT <= each.time < LATEST and abs(each.size) < LARGEST_SIZE for each in changes], "pending")
    require(NAT <= saved.time < LATEST, "time")
    require([CLEAR <= each.stage <= BREACHED and each.breaches >= 0 for each in saved.standings], "standings")
    ratios = [*saved.multipliers.values(), *(ratio for own in saved.splits.values() for _, ratio in own)]
    require([0 < each < np.inf for each in ratios], "multipliers or splits")
    shocked, holdings.state = [*holdings.slots], state
    holdings.slots, holdings.numbers = (
        {name: k for k, name in enumerate(each)} for each in (saved.symbols, saved.portfolios)
    )
    holdings.make_room([*(each.symbol for each in changes), *shocked])
    core.time, core.pending, core.file = saved.time, saved.pending, saved.file
    priced = (name for name, close in zip(saved.symbols, state.quotes["close"], strict=True) if close > 0)
    core.currencies.rates = {name: saved.rates.get(name, NAT) for name in priced if core.currencies.is_rate(name)}
    core.currencies.declared, core.multipliers, holdings.splits = saved.currencies, saved.multipliers, saved.splits
    if config.levels:
        core.limits = Limits(config, core.names, saved.standings if saved.options else _standings(core, saved))
    if config.base_currency != (saved.options and saved.options.base_currency):  # sums so far are in another unit
        state.risks["open_var"], state.portfolios["is_day_partial"], state.portfolios["day_loss"] = np.nan, True, 0
    state.portfolios["is_day_partial"] |= not saved.options  # such state has no loss for the day so far
    holdings.link()


def _standings(core: PortfolioCore, saved: SavedPortfolios) -> list[Standing]:
    """From state in which a portfolio had one limit, and stood for it."""
    portfolios = core.holdings.state.portfolios
    own = zip(saved.portfolios, portfolios["breached"].tolist(), portfolios["breaches"].tolist(), strict=True)
    return [Standing(name, core.names.first_var, BREACHED * breached, count) for name, breached, count in own]
