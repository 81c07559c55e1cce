"""Where each symbol stands now, read from its state: the source of summaries, live tables and metrics."""

import math
from dataclasses import dataclass

from tickvar.arrays import Record
from tickvar.calendars.sessions import NEVER
from tickvar.filters.records import BLOCK_BARS, BLOCKS
from tickvar.filters.volatility.interface import OWN
from tickvar.stream.core import Core
from tickvar.stream.rows import SIDES
from tickvar.stream.settings import Settings
from tickvar.stream.symbol import SymbolState


@dataclass(frozen=True)
class Exposure:
    """One side at one level. VaR and ES are for the coming bar."""

    level: float
    side: str
    var: float
    es: float
    violations: int
    expected: float
    recent_violations: int  # in the symbol's `recent_bars`
    multiplier: float
    uncalibrated_rate: float


@dataclass(frozen=True)
class SpanExposure:
    """One side at one level, over a horizon. VaR and ES are from the last bar's close."""

    horizon: str
    level: float
    side: str
    var: float
    es: float
    violations: int
    expected: float


@dataclass(frozen=True)
class Status:
    symbol: str
    time: int
    close: float
    bars: int
    scored: int
    recent_bars: int  # the latest 2,251 to 2,500 scored, or all if there are fewer
    ready: bool
    volatility: float
    refits: int
    refits_refused: int
    refit_age_bars: float
    refit_age_seconds: float  # on the data's clock
    refit_seconds: float
    reported: dict[str, float]  # the model's own fields
    exposures: list[Exposure]
    windows: dict[str, int]  # scored, by horizon
    spans: list[SpanExposure]


def _spans(settings: Settings, horizon: str, own: Record, has_bars: bool) -> list[SpanExposure]:
    figures, known = own["spread"]["figures"], 1.0 if has_bars and own["end"] != NEVER else math.nan
    return [
        SpanExposure(
            horizon,
            level,
            word,
            known * float(figures["var"][k, side]),
            known * float(figures["es"][k, side]),
            int(own["violations"][index, side]),
            int(own["scored"]) * settings.level_tails[index],
        )
        for index, (level, k) in enumerate(zip(settings.levels, settings.tail_of_level, strict=True))
        for side, word in enumerate(SIDES)
    ]


def status(core: Core, symbol: SymbolState) -> Status:
    head, settings = symbol.head, core.settings
    figures, ready, scored = head["figures"], bool(head["fit"]), int(head["scored"])
    known = 1.0 if head["bars"] else math.nan
    exposures = [
        Exposure(
            level,
            word,
            known * float(figures["var"][k, side]),
            known * float(figures["es"][k, side]),
            int(head["violations"][index, side]),
            scored * settings.level_tails[index],
            int(head["recent"][:, index, side].sum()),
            float(figures["multiplier"][k, side]),
            float(head["violations" if settings.plain else "uncalibrated"][index, side]) / (scored or math.nan),
        )
        for index, (level, k) in enumerate(zip(settings.levels, settings.tail_of_level, strict=True))
        for side, word in enumerate(SIDES)
    ]
    own = symbol.block["state"][OWN:]
    horizons = {name: symbol.block["horizons"][index] for index, name in enumerate(settings.horizons)}
    return Status(
        symbol=symbol.name,
        time=int(head["time"]),
        close=float(head["close"]),
        bars=int(head["bars"]),
        scored=scored,
        recent_bars=min(scored, (BLOCKS - 1) * BLOCK_BARS + (scored - 1) % BLOCK_BARS + 1),
        ready=ready,
        volatility=known * float(figures["volatility"]),
        refits=int(head["fit"]) - bool(settings.given),
        refits_refused=int(head["refits_refused"]),
        refit_age_bars=float(head["steps"] - head["fitted_steps"]) if ready else math.nan,
        refit_age_seconds=float(head["time"] - head["fitted_time"]) / 1e9 if head["fitted_steps"] else math.nan,
        refit_seconds=symbol.refit_seconds,
        reported={
            name: float(own[i]) if ready else math.nan for i, name in enumerate(settings.model.variance.reported)
        },
        exposures=exposures,
        windows={name: int(each["scored"]) for name, each in horizons.items()},
        spans=[span for name, each in horizons.items() for span in _spans(settings, name, each, bool(head["bars"]))],
    )


def statuses(core: Core, most: int | None = None) -> list[Status]:
    """The first `most` symbols, or all. Another thread may call this while bars go in."""
    return [status(core, symbol) for symbol in list(core.symbols.values())[:most]]
