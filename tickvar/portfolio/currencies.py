"""Each symbol's currency, and the exchange rates that bring it to the base."""

import logging
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from tickvar.bars.currencies import KNOWN, pair_of, whole_unit
from tickvar.errors import InputError
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.kernels.records import Conversion

log = logging.getLogger(__name__)

Route = list[tuple[str, int]]  # symbols, each with the power of its price
CROSSES = ("USD", "EUR")  # the most traded, which go before any other


class Currencies:
    def __init__(self, config: PortfolioConfig) -> None:
        self.config = config
        self.declared: dict[str, str] = {}  # by positions; an instrument's goes before it
        self.rates: dict[str, int] = {}  # the symbols of pairs that have had a bar, and when the first was
        self.doubts: list[str] = []
        self._quoted: dict[str, dict[str, str]] = {}  # by topmost portfolio and apparent currency, a symbol

    def of(self, symbol: str) -> str:
        """Empty if none is declared."""
        own = self.config.instruments.listed.get(symbol)
        return (own and own.currency) or self.declared.get(symbol, "")

    def is_rate(self, symbol: str) -> bool:
        return bool(self.config.base_currency and pair_of(symbol))

    def checker(self, holders: Mapping[str, Collection[str]]) -> Callable[[Change], None]:
        """A check of each change against the portfolios that hold its symbol, and against the changes before it."""
        base, given = self.config.base_currency, dict[str, str]()
        taken = {name: dict.fromkeys(own, self.declared.get(name, base or "")) for name, own in holders.items()}
        in_use = {} if base else {self.of(name): name for name in holders}

        def check(change: Change) -> None:
            name, listed = change.symbol, self.config.instruments.of(change.symbol).currency
            own = taken.setdefault(name, {})  # by portfolio, the currency that it is taken to be in
            code = change.currency
            if not (code or change.is_quantity or change.portfolio in own or name in holders) and change.size:
                code = base or ""
            if code and not listed:
                others = {each for portfolio, each in own.items() if portfolio != change.portfolio}
                for other in {*others, given.get(name, "")} - {"", code}:
                    cause = f"{name!r} is in {code} here, but in {other} in another position"
                    cure = "Give each the currency of its price in the bars, or give that in --instruments"
                    raise InputError(f"{cause}; with none declared, one is in the base. {cure}.")
                own[change.portfolio] = code
            if change.currency:
                given[name] = code
            if change.size and (code := listed or given.get(name, "")) and not base:
                in_use.setdefault(code, name)
                for other in (other for other, symbol in in_use.items() if other not in ("", code) and symbol != name):
                    raise InputError(_mixed(name, code, in_use[other], other))

        return check

    def declare(self, changes: list[Change]) -> None:
        """Note their currencies, and warn of a quantity whose symbol names one that it is not taken to be in."""
        self.declared |= {each.symbol: each.currency for each in changes if each.currency}
        base = self.config.base_currency
        for each in (each for each in changes if each.is_quantity and each.size and not self.of(each.symbol)):
            if (pair := pair_of(each.symbol)) and pair[1] in KNOWN:
                top = "" if base else [*self.config.lineage(each.portfolio)][-1]
                seen = self._quoted.setdefault(top, {base: ""} if base else {pair[1]: each.symbol})
                if pair[1] not in seen:
                    seen[pair[1]], (code, other) = each.symbol, next(iter(seen.items()))
                    said = f"its amounts count as {base}" if base else f"it is added as it is to {other!r}, in {code}"
                    cure = "Give its currency, in the positions or in --instruments" + ", and --base-currency" * (
                        not base
                    )
                    self.doubts.append(f"{each.symbol!r} looks priced in {pair[1]}, but {said}. {cure}.")
                    log.warning("%s", self.doubts[-1])

    def route(self, code: str, rates: Mapping[str, int]) -> Route | None:
        """From a currency to the base, by one of these symbols or by two. None if there is no way.

        The route that was priced first stays, so that a pair which joins the feed changes no portfolio.
        """
        start, base = whole_unit(code)[0], whole_unit(self.config.base_currency or code)[0]
        if start == base:
            return []
        steps: dict[tuple[str, str], tuple[str, int]] = {}
        for symbol in sorted(rates, key=lambda name: (rates[name], name), reverse=True):
            first, second = pair_of(symbol) or ("", "")
            steps[first, second], steps[second, first] = (symbol, 1), (symbol, -1)
        ways = [[(start, base)], *([(start, each), (each, base)] for each in (*CROSSES, *sorted(KNOWN)))]
        routes = ([steps[leg] for leg in way] for way in ways if all(leg in steps for leg in way))
        return min(routes, key=lambda route: max(rates[symbol] for symbol, _ in route), default=None)

    def faults(self, held: Iterable[str], rates: Mapping[str, int]) -> dict[str, str]:
        """By currency of the `held` symbols, why it cannot be valued with these rates."""
        base, in_use = self.config.base_currency, {self.of(name): name for name in sorted(held, reverse=True)}
        in_use.pop("", None)
        if not base:
            pairs = [(code, other) for code in in_use for other in in_use if other != code]
            return {code: _mixed(in_use[code], code, in_use[other], other) for code, other in pairs}
        found = {}
        for code in (each for each in in_use if self.route(each, rates) is None):
            own, whole = whole_unit(code)[0], whole_unit(base)[0]
            cure = f"Add the bars of {own}{whole} or {whole}{own}, or of two pairs that cross to it"
            found[code] = f"{in_use[code]!r} is in {code}, and no bars give its rate to {base}. {cure}."
        return found

    def conversions(self, slots: Mapping[str, int], quotes: Any, held: Iterable[str]) -> Any:
        """The first is the base's own. Each of the `quotes` is given its place among them."""
        codes, base, listed = [*map(self.of, slots)], self.config.base_currency, self.config.instruments.listed
        places = {code: place for place, code in enumerate(dict.fromkeys(["", *codes]))}
        quotes["currency"] = [places[code] for code in codes]
        quotes["is_margined"] = [name in listed and listed[name].margined for name in slots]
        found, mixed = Conversion.blank(len(places)), {} if base else self.faults(held, {})
        for code, conversion in zip([*places][1:], map(Conversion, found[1:]), strict=True):
            route = None if code in mixed else self.route(code, self.rates)
            conversion.unit = math.nan if route is None else whole_unit(code)[1] / whole_unit(base or code)[1]
            for leg, (symbol, power) in enumerate(route or ()):
                conversion.slots[leg], conversion.powers[leg] = slots[symbol], power
        return found


def _mixed(symbol: str, code: str, other: str, other_code: str) -> str:
    return f"{symbol!r} is in {code}, but {other!r} is in {other_code}. Give --base-currency, to bring them to one."
