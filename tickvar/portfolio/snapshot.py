"""Saving and loading portfolios, for a replay and for the service alike."""

from typing import Any

import msgspec
import numpy as np

from tickvar.calendars.timestamps import LATEST
from tickvar.calendars.units import NAT
from tickvar.portfolio.engine import PortfolioConfig, PortfolioEngine
from tickvar.portfolio.input.positions import LARGEST_SIZE, Change
from tickvar.state import Arrays, Saved, decode, encode, load_arrays, require, saved_arrays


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
    """The forecast rows of a replay's last timestamp, which the next file may add to."""

    symbols: list[str] = []
    columns: Arrays = {}
    is_published: bool = False


class SavedPortfolios(Saved):
    time: int
    pending: list[Change]
    file: list[Change]
    symbols: list[str]
    portfolios: list[str]
    holdings: int
    arrays: Arrays
    limits: dict[str, float] = {}
    clear_below: float = 1.0
    offsets: InputOffsets = msgspec.field(default_factory=InputOffsets)
    last_rows: LastRows = msgspec.field(default_factory=LastRows)
    stale_rows: dict[str, int] = {}


def _settings(config: PortfolioConfig) -> dict[str, Any]:
    return {"levels": sorted(config.levels), "horizons": list(config.horizons)}


def saved_portfolios(engine: PortfolioEngine) -> SavedPortfolios:
    holdings, config = engine.holdings, engine.config
    names, arrays = (list(holdings.slots), list(holdings.numbers)), saved_arrays(holdings.state._asdict())
    changes, limits = (engine.pending, engine.file), (dict(config.limits), config.clear_below)
    return SavedPortfolios(engine.time, *changes, *names, len(holdings.state.holdings), arrays, *limits)


def encode_portfolios(saved: SavedPortfolios, config: PortfolioConfig) -> bytes:
    return encode("portfolios", _settings(config), saved)


def load_portfolios(engine: PortfolioEngine, data: bytes) -> SavedPortfolios:
    """Fill a new engine, if compiled code can safely run on the state."""
    saved, holdings = decode(data, "portfolios", _settings(engine.config)).read(SavedPortfolios), engine.holdings
    state = holdings.blank(len(saved.symbols), len(saved.portfolios), saved.holdings)
    load_arrays(state._asdict(), saved.arrays)
    for field, names in (("slot", saved.symbols), ("portfolio", saved.portfolios)):
        require(len(set(names)) == len(names) and (state.holdings[field] < len(names)).all(), f"holdings.{field}")
    require(len({*zip(state.holdings["portfolio"], state.holdings["slot"], strict=True)}) == saved.holdings, "holdings")
    require(np.abs(state.correlations) <= 1, "correlations")
    changes = [*saved.pending, *saved.file, *(each.change for each in saved.offsets.undated)]
    require([NAT <= each.time < LATEST and abs(each.size) < LARGEST_SIZE for each in changes], "pending")
    require(NAT <= saved.time < LATEST, "time")
    holdings.make_room(saved.symbols, saved.portfolios)
    holdings.adopt(state)
    engine.time, engine.pending, engine.file = saved.time, saved.pending, saved.file
    return saved
