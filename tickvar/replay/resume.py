"""What a replay saves beside its engine: its portfolios, and what its readers remember."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Self

from tickvar.bars.builder import BarMemory, SavedBuilder
from tickvar.bars.daily import DailyAggregator, SavedDays
from tickvar.calendars.durations import bar_length, spelled
from tickvar.calendars.timestamps import times_of
from tickvar.errors import InputError, listed_names
from tickvar.io.read_bars import Chunk
from tickvar.portfolio.batch import PortfolioBatch
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.snapshot import SavedPortfolios, open_portfolios
from tickvar.state import Saved, decode, encode
from tickvar.stream.core import Core
from tickvar.stream.snapshot import load_engine, loading_file, save_engine

log = logging.getLogger(__name__)


class _SavedInput(Saved):
    tick_filter: SavedBuilder | None = None
    days: SavedDays | None = None
    bar: str | None = None
    regular_hours: str | None = None


class ReplayState:
    def __init__(self, core: Core, source: Path | None = None, others: Mapping[str, bytes] | None = None) -> None:
        self.core, self._source, self._others = core, source or Path(), others or {}
        self.builder, self.days = BarMemory(), DailyAggregator(core.settings.instruments)
        self._input = _SavedInput()
        if "input" in self._others:
            with self.loading():
                self._input = saved = decode(self._others["input"], "input").read(_SavedInput)
                self.days.load(saved.days or SavedDays())
                self.builder = BarMemory(saved.tick_filter)

    @classmethod
    def load(cls, path: Path, instruments: Path | None, announcements: Path | None) -> Self:
        """Tables that are given take the place of the saved ones."""
        core, others = load_engine(path)
        core.use(core.settings.with_tables(instruments, announcements))
        return cls(core, path, others)

    @property
    def has_portfolios(self) -> bool:
        return "portfolios" in self._others

    def loading(self) -> AbstractContextManager[None]:
        return loading_file(self._source)

    def saved_portfolios(self, config: PortfolioConfig) -> tuple[SavedPortfolios | None, PortfolioConfig]:
        """And `config` with the options that they were saved with."""
        with self.loading():
            saved = open_portfolios(self._others["portfolios"], config) if self.has_portfolios else None
            return saved, saved.options_on(config) if saved else config

    def bar_options(self, bar: str | None, regular_hours: str | None) -> dict[str, Any]:
        """How bars are built: as they were before, unless the user says otherwise. Their length cannot change."""
        learned = [each.head.sessions.bar for each in self.core.symbols.values() if each.head.sessions.bar]
        lengths = [bar_length(self._input.bar)] if self._input.bar else [] if self.core.daily else learned
        if bar and lengths and bar_length(bar) not in lengths:
            cause = f"{self._source} was saved with bars of {spelled(lengths[0])}, not {bar}"
            raise InputError(f"{cause}. Leave out --bar, or replay without --resume.")
        self._input.bar, self._input.regular_hours = bar or self._input.bar, regular_hours or self._input.regular_hours
        return {"bar": self._input.bar, "regular_hours": self._input.regular_hours}

    def checked(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """The same bars, with an error if none is new, and a warning if they do not follow the saved ones."""
        reached = {name: symbol.head.time for name, symbol in (self.core.symbols | self.core.leaps.before).items()}
        firsts, has_new = dict[str, int](), False
        for chunk in chunks:
            for key, own in chunk.bars.groupby("symbol")["timestamp"]:
                firsts.setdefault(name := str(key), (times := times_of(own))[0])
                has_new |= name not in reached or times[-1] > reached[name]
            yield chunk
        if not has_new:
            cure = "Give later bars; returns with no dates must come with all those before them"
            raise InputError(f"{self._source} has already had every bar of this input. {cure}.")
        if new := [name for name in firsts if name not in reached]:
            cure = "If a file names no symbol, give it the saved one with --symbol"
            log.warning("%s lacks %s, so a warm-up begins. %s.", self._source, listed_names(new), cure)
        if self.builder.saved and any(time == reached.get(name) for name, time in firsts.items()):
            log.warning(
                "The input begins inside the last bar of %s, which stays incomplete. Cut between bars.", self._source
            )

    def without_bases(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """A column of returns is read with a bar ahead of each symbol's first, which a known symbol does not need."""
        known = {name for name, symbol in self.core.symbols.items() if symbol.head.bars}
        for bars, progress in chunks:
            is_base = bars["symbol"].isin(known) & ~bars["symbol"].duplicated()
            known -= set(bars["symbol"][is_base])
            yield Chunk(bars[~is_base], progress)

    def save(self, portfolios: PortfolioBatch | None) -> bytes:
        """This also finishes the portfolios."""
        self._input.tick_filter, self._input.days = self.builder.saved, self.days.save(list(self.days.slots))
        others = {"portfolios": portfolios.pause()} if portfolios else {}
        return save_engine(self.core, input=encode("input", {}, self._input), **others)
