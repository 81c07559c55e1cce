"""An engine's settings, checked once."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tickvar.arrays import Floats
from tickvar.bars.instruments import Instruments
from tickvar.calendars.announcements import Announcements
from tickvar.errors import InputError
from tickvar.filters.layout import MAX_LEVELS
from tickvar.filters.tails.calibration import ANCHORS
from tickvar.horizons.spec import horizon_names
from tickvar.io.reference import Source, instruments_of, read_announcements
from tickvar.models.estimation.likelihood import MIN_RETURNS
from tickvar.models.model import Model
from tickvar.models.result import FitResult, saved_form
from tickvar.models.saved_fit import SavedFit, load_fit

DEFAULT_MODEL = "auto"
DEFAULT_LEVELS = (0.99, 0.999)
LARGEST_WINDOW = 2_000_000
FREE_TO_CHANGE = ("refit_every", "warm_up")


@dataclass(frozen=True)
class Settings:
    model: Model
    levels: tuple[float, ...]
    plain: bool
    window: int
    refit_every: int
    warm_up: int
    live: bool
    given: SavedFit | None  # parameters to start from
    horizons: tuple[str, ...]
    instruments: Instruments  # the listed ones, and the announcements, may change while state carries on
    announcements: Announcements | None

    @classmethod
    def chosen(
        cls,
        model: str | None = None,
        dist: str | None = None,
        mean: str | None = None,
        *,
        levels: Sequence[float] = DEFAULT_LEVELS,
        timezone: str | None = None,
        calendar: str | None = None,
        plain: bool = False,
        window: int | None = None,
        refit_every: int | None = None,
        warm_up: int | None = None,
        lags: int | None = None,
        order: tuple[int, int] | None = None,
        params: FitResult | SavedFit | str | os.PathLike[str] | None = None,
        live: bool = False,
        horizons: Sequence[str] | str = (),
        instruments: Source | None = None,
        announcements: Source | None = None,
    ) -> "Settings":
        """Check a user's choices, which are those of `tickvar.Engine`, and fill in the defaults."""
        given = saved_form(params) if isinstance(params, FitResult) else params
        if isinstance(given, str | os.PathLike):
            given = load_fit(given)
        elif not isinstance(given, SavedFit | None):
            raise InputError("params is neither a result of tickvar.fit nor the path of a saved one. Give either.")
        if given:
            given.agree(model=model, dist=dist, mean=mean, lags=lags, order=order)
        named = given.named() if given else Model.named(model or DEFAULT_MODEL, dist, mean or "zero", lags, order)
        if window is None:
            window = named.variance.default_window
        window = _count("window", window, MIN_RETURNS, LARGEST_WINDOW)
        if warm_up is None:
            warm_up = min(named.variance.default_warm_up, window)
        warm_up = _count("warm_up", warm_up, MIN_RETURNS, 10**9)
        if refit_every is None:
            refit_every = named.variance.default_refit_every
        refit_every = _count("refit_every", refit_every, 0, 10**12)
        known = instruments_of(timezone, calendar, instruments)
        scheduled = None if announcements is None else read_announcements(announcements, known)
        names, counts = horizon_names(horizons, named), (window, refit_every, warm_up)
        return cls(named, _levels(levels), bool(plain), *counts, bool(live), given, names, known, scheduled)

    def with_tables(self, instruments: Source | None = None, announcements: Source | None = None) -> "Settings":
        """With those that are given in place of its own."""
        known = self.instruments if instruments is None else instruments_of(self.timezone, self.calendar, instruments)
        scheduled = self.announcements if announcements is None else read_announcements(announcements, known)
        return replace(self, instruments=known, announcements=scheduled)

    def described(self) -> dict[str, Any]:
        """What decides a replay's numbers, but for the two tables, as JSON can hold it."""
        rest = {
            name: getattr(self, name) for name in ("timezone", "calendar", "plain", "window", "refit_every", "warm_up")
        }
        rest |= {"horizons": list(self.horizons)} if self.horizons else {}
        given = {"params": self.given.params} if self.given else {}
        return self.model.described() | {"order": list(self.model.order), "levels": list(self.levels)} | rest | given

    @cached_property
    def binding(self) -> dict[str, Any]:
        """Those that a symbol's saved state belongs to."""
        return {name: value for name, value in self.described().items() if name not in FREE_TO_CHANGE}

    @cached_property
    def level_tails(self) -> list[float]:
        return [round(1 - level, 12) for level in self.levels]

    @cached_property
    def tails(self) -> Floats:
        """The tail probabilities at which the pipeline needs quantiles, largest first."""
        return np.array(sorted({*self.level_tails, *(() if self.plain else ANCHORS)}, reverse=True))

    @cached_property
    def tail_of_level(self) -> list[int]:
        return [self.tails.tolist().index(tail) for tail in self.level_tails]

    @property
    def residual_count(self) -> int:
        """How many standardised returns an empirical distribution holds."""
        return min(self.window, self.model.variance.max_residuals or self.window)

    @property
    def timezone(self) -> str | None:
        return self.instruments.usual.timezone

    @property
    def calendar(self) -> str | None:
        return self.instruments.usual.calendar

    @property
    def zone(self) -> str:
        return self.timezone or "UTC"


def _count(name: str, value: int, low: int, high: int) -> int:
    if not isinstance(value, numbers.Integral) or not low <= value <= high:
        raise InputError(f"{name} is {value!r}. Give a whole number of bars from {low:,} to {high:,}.")
    return int(value)


def _levels(levels: Sequence[float]) -> tuple[float, ...]:
    try:
        distinct = tuple(dict.fromkeys(round(float(level), 10) for level in np.atleast_1d(levels)))
    except (TypeError, ValueError):
        raise InputError(f"levels is {levels!r}. Give numbers, such as (0.99, 0.999).") from None
    for level in distinct:
        if not 0.5 < level <= 0.999999:
            raise InputError(f"The level {level:g} is no confidence above 0.5 and up to 0.999999. For 99%, give 0.99.")
    if not 1 <= len(distinct) <= MAX_LEVELS:
        raise InputError(f"There are {len(distinct)} levels. Give from 1 to {MAX_LEVELS}.")
    return distinct
