"""What a replay saves beside its engine: its portfolios, and what its readers remember."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Self

from tickvar.bars.builder import BarMemory, SavedBuilder
from tickvar.bars.daily import DailyAggregator, SavedDays
from tickvar.io.read_bars import Chunk
from tickvar.portfolio.batch import PortfolioBatch
from tickvar.portfolio.snapshot import SavedPortfolios
from tickvar.state import Saved, decode, encode
from tickvar.stream.core import Core
from tickvar.stream.snapshot import load_engine, loading_file, save_engine


class _SavedInput(Saved):
    tick_filter: SavedBuilder | None = None
    days: SavedDays | None = None


class ReplayState:
    def __init__(self, core: Core, source: Path | None = None, others: Mapping[str, bytes] | None = None) -> None:
        self.core, self._source, self._others = core, source or Path(), others or {}
        self.builder, self.days = BarMemory(), DailyAggregator(core.settings.zone)
        if "input" in self._others:
            with loading_file(self._source):
                saved = decode(self._others["input"], "input").read(_SavedInput)
                self.days.load(saved.days or SavedDays())
                self.builder = BarMemory(saved.tick_filter)

    @classmethod
    def load(cls, path: Path) -> Self:
        core, others = load_engine(path)
        return cls(core, path, others)

    @property
    def has_portfolios(self) -> bool:
        return "portfolios" in self._others

    def resume_portfolios(self, portfolios: PortfolioBatch) -> SavedPortfolios:
        with loading_file(self._source):
            return portfolios.resume(self._others["portfolios"])

    def without_bases(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """A column of returns is read with a bar ahead of each symbol's first, which a known symbol does not need."""
        known = {name for name, symbol in self.core.symbols.items() if symbol.head.bars}
        for bars, progress in chunks:
            is_base = bars["symbol"].isin(known) & ~bars["symbol"].duplicated()
            known -= set(bars["symbol"][is_base])
            yield Chunk(bars[~is_base], progress)

    def save(self, portfolios: PortfolioBatch | None) -> bytes:
        """This also finishes the portfolios."""
        reading = _SavedInput(self.builder.saved, self.days.save(list(self.days.slots)))
        others = {"input": encode("input", {}, reading)} | ({"portfolios": portfolios.pause()} if portfolios else {})
        return save_engine(self.core, **others)
