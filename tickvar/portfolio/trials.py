"""What-if and stress: portfolios reviewed on a copy, with other positions or under shocks."""

import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tickvar.errors import InputError, listed_names
from tickvar.portfolio.core import PortfolioCore
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.input.scenarios import Scenarios
from tickvar.portfolio.kernels.records import UNKNOWN
from tickvar.portfolio.tables import KINDS, limit_columns, named, scenario_columns

log = logging.getLogger(__name__)

FOLLOWED = "Check its spelling, or give its forecasts first"


def trade_checker(core: PortfolioCore) -> Callable[[Change], None]:
    known, holders = core.symbols_with(1), core.holders()
    check_currency = core.currencies.checker(dict.fromkeys(holders, ("",)))  # no trade may restate a currency

    def check(trade: Change) -> None:
        if trade.symbol not in known and trade.symbol not in holders:
            raise InputError(f"{trade.symbol!r} is not followed, so its risk is unknown. {FOLLOWED}.")
        check_currency(trade)

    return check


def what_if(core: PortfolioCore, now: int, trades: list[Change]) -> pd.DataFrame:
    """`now` is the time of the changes that are in force by the next bar."""
    trial = _current(core, now)
    if new := [name for name in dict.fromkeys(each.portfolio for each in trades) if name not in trial.holdings.numbers]:
        log.warning("There is no portfolio %s yet, so the trade opens one. Check the spelling.", listed_names(new))
        trial.holdings.make_room((), new)
        trial.holdings.link()
    trial.review(core.time)
    before = _figures(trial)
    trial.schedule(_positions_after(trial, trades, now))
    for fault in trial.currencies.faults({each.symbol for each in trades}, trial.currencies.rates).values():
        raise InputError(fault)
    trial.apply(now)
    trial.review(core.time)
    after, columns = _figures(trial), {"portfolio": pd.array([*trial.holdings.numbers], "str")}
    for name, values in before.items():
        columns |= {name: values, f"{name}_after": after[name]}
    return pd.DataFrame(columns)


def stress(core: PortfolioCore, now: int, scenarios: Scenarios, propagate: bool, by_position: bool) -> pd.DataFrame:
    known = core.symbols_with(1) | core.holders().keys()
    for name in (name for shocks in scenarios.values() for name in shocks if name not in known):
        raise InputError(f"{name!r} has a shock, but is not followed. {FOLLOWED}.")
    trial = _current(core, now, scenarios)
    trial.review(core.time, propagate)
    holdings, pnl = trial.holdings, trial.stressed.pnl
    if not by_position:
        numbers, pnl, more = np.arange(len(holdings.numbers)), scenario_totals(trial), {}
    else:
        is_held = holdings.state.holdings["is_held"] > 0
        held, pnl = (
            holdings.state.holdings[is_held],
            np.where(trial.stressed.is_partial[:, None], np.nan, pnl[:, is_held]),
        )
        numbers, repeated = held["portfolio"], np.tile(held, len(scenarios))
        more = {"symbol": named([*holdings.slots], repeated["slot"]), "kind": named(KINDS, repeated["is_rate"])}
        more |= {"value": repeated["value"]}
    columns = {"scenario": named([*scenarios], np.arange(len(scenarios)).repeat(len(numbers)))}
    columns |= {"portfolio": named([*holdings.numbers], np.tile(numbers, len(scenarios)))}
    return pd.DataFrame(columns | more | {"pnl": pnl.ravel()})


def scenario_totals(core: PortfolioCore) -> Any:
    """By scenario and portfolio."""
    pnl, holdings = core.stressed.pnl, core.holdings
    totals = np.reshape(
        [pnl[:, holdings.of(each)].sum(axis=1) for each in holdings.numbers.values()], (len(holdings.numbers), len(pnl))
    )
    return np.where(core.stressed.is_partial[:, None], np.nan, totals.T)


def _current(core: PortfolioCore, now: int, scenarios: Scenarios | None = None) -> PortfolioCore:
    trial = core.for_trial(scenarios)
    trial.apply(now)
    return trial


def _positions_after(core: PortfolioCore, trades: list[Change], now: int) -> list[Change]:
    """A position stays a quantity, or a value. A trade of the other kind is turned into that at the last close."""
    holdings, found = core.holdings, dict[tuple[int, int], Change]()
    held, closes = np.asarray(holdings.state.holdings), holdings.state.quotes["close"].tolist()
    lines = held[held["size"] != 0][["portfolio", "slot", "size", "is_quantity"]].tolist()
    own = {(number, slot): (size, bool(is_quantity)) for number, slot, size, is_quantity in lines}
    for trade in trades:
        key, traded = (holdings.numbers[trade.portfolio], holdings.slots[trade.symbol]), trade.size
        if trade.is_quantity and not trade.multiplier and trade.symbol in core.multipliers:
            traded *= core.multipliers[trade.symbol] / (core.config.instruments.of(trade.symbol).multiplier or 1)
        (size, is_quantity), close = own.get(key, (0.0, trade.is_quantity)), closes[key[1]]
        if is_quantity != trade.is_quantity and not abs(close) > 0:
            kind = "quantity" if is_quantity else "value"
            raise InputError(f"{trade.symbol!r} has no price, and is held as a {kind}. Trade a {kind}.")
        traded *= close ** (trade.is_quantity - is_quantity)
        own[key] = 0.0 if math.isclose(-traded, size) else size + traded, is_quantity
        found[key] = Change(now, trade.portfolio, trade.symbol, *own[key], trade.currency)
    return [*found.values()]


def _figures(core: PortfolioCore) -> dict[str, Any]:
    state, limits = core.holdings.state, core.limits
    records, risks = np.array(state.portfolios), np.array(state.risks)
    columns = {"ready": records["ready"] > 0, "unknown": records["counts"][:, UNKNOWN]}
    for ending, horizon, level in core.names.figures:
        columns |= {f"{figure}_{ending}": risks[figure][:, horizon, level] for figure in ("next_var", "next_es")}
    columns |= {"gross": records["gross"], "net": records["net"]}
    columns |= scenario_columns(records, core.config) | limit_columns(records, limits.given)
    for limit, check in zip(limits.given, limits.checks, strict=True):
        used = columns.setdefault(f"utilisation_{limit.measure}", np.full(len(records), np.nan))
        if check["portfolio"] >= 0 and limit.amount < math.inf:
            used[check["portfolio"]] = np.fmax(used[check["portfolio"]], check["value"] / limit.amount)
    return columns
