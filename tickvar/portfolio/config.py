"""The options of portfolios, checked once."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from tickvar.bars.currencies import currency_code
from tickvar.bars.instruments import Instruments
from tickvar.errors import InputError, listed_names
from tickvar.io.listing import Source
from tickvar.portfolio.input.limits import Limit, read_limits
from tickvar.portfolio.input.scenarios import Scenarios, read_scenarios

FIRST_LEVEL = ""  # as a limit's measure: the coming bar's VaR at the first of the levels


@dataclass(frozen=True)
class PortfolioConfig:
    levels: tuple[float, ...] = ()  # none until the first forecasts show them
    horizons: tuple[str, ...] = ()
    instruments: Instruments = field(default_factory=Instruments)
    limits: tuple[Limit, ...] = ()
    clear_below: float = 1.0
    base_currency: str | None = None
    roll_up: str | None = None
    scenarios: Scenarios = field(default_factory=dict)
    contributions: bool = False
    day_first: bool | None = None  # how Python's tables of positions are read
    decimal: str | None = None

    def with_options(
        self,
        *,
        limit: Mapping[str, float] | None = None,
        limits: Source | None = None,
        clear_below: float | None = None,
        base_currency: str | None = None,
        roll_up: str | None = None,
        scenarios: Source | Mapping[str, Any] | None = None,
    ) -> "PortfolioConfig":
        """With those of a user's options that are given in place of its own."""
        new: dict[str, Any] = {}
        if limit or limits is not None:
            new["limits"] = (*_single_limits(limit or {}), *([] if limits is None else read_limits(limits)))
        if clear_below is not None:
            if not (isinstance(clear_below, numbers.Real) and 0 < clear_below <= 1):
                raise InputError(f"--clear-below is {clear_below!r}. Give a share above 0 and up to 1, such as 0.9.")
            new["clear_below"] = float(clear_below)
        if base_currency is not None:
            try:
                new["base_currency"] = currency_code(str(base_currency))
            except InputError:
                raise InputError(f"--base-currency is {base_currency!r}. Give a code, such as USD.") from None
        if roll_up is not None:
            if not (isinstance(roll_up, str) and roll_up):
                raise InputError(f"--roll-up is {roll_up!r}. Give what parts a portfolio's name, such as /.")
            new["roll_up"] = roll_up
        if scenarios is not None:
            new["scenarios"] = read_scenarios(scenarios)
        return replace(self, **new)

    @property
    def zone(self) -> str:
        return self.instruments.usual.zone

    def lineage(self, portfolio: str) -> Iterator[str]:
        """
        >>> list(PortfolioConfig(roll_up="/").lineage("firm / equities//tech"))
        ['firm / equities//tech', 'firm / equities', 'firm']
        """
        while portfolio:
            yield portfolio
            portfolio = portfolio.rpartition(self.roll_up)[0].rstrip() if self.roll_up else ""
            while self.roll_up and portfolio.endswith(self.roll_up):
                portfolio = portfolio.removesuffix(self.roll_up).rstrip()

    def with_parents(self, portfolios: Iterable[str]) -> set[str]:
        return {name for each in set(portfolios) for name in self.lineage(each)}

    def check_limited(self, portfolios: Iterable[str]) -> None:
        """Every limit must be on one of these, or on a parent of theirs."""
        known = self.with_parents(portfolios)
        for limit in (each for each in self.limits if each.portfolio not in known):
            is_parent = not self.roll_up and any(name.startswith(limit.portfolio) for name in known)
            cure = f"Choose from: {listed_names(sorted(known))}{'; for a parent, give --roll-up' * is_parent}"
            raise InputError(f"{limit.place}: there is no portfolio {limit.portfolio!r} in the positions. {cure}.")


def _single_limits(amounts: Mapping[str, float]) -> Iterator[Limit]:
    if not isinstance(amounts, Mapping):
        raise InputError(f"limit is {amounts!r}. Give amounts by portfolio, such as {{'desk': 25000}}.")
    for name, amount in amounts.items():
        if not (isinstance(amount, numbers.Real) and 0 < amount < math.inf):
            raise InputError(f"The limit of {name!r} is {amount!r}. Give a positive amount.")
        yield Limit(name, FIRST_LEVEL, float(amount), None, "--limit")
