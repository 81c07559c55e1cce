"""`serve --migrate`: saved portfolios, carried over to other levels and horizons."""

import logging
import re
from dataclasses import replace
from typing import Any

import numpy as np

from tickvar.horizons.spec import length_of
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.currencies import Currencies
from tickvar.portfolio.holdings import Holdings
from tickvar.portfolio.kernels.records import AHEAD, BOOKED
from tickvar.portfolio.snapshot import LastRows, SavedPortfolios, encode_portfolios, open_portfolios
from tickvar.state import decode, load_arrays, saved_arrays
from tickvar.state.version1 import is_version_1, upgrade
from tickvar.stream.migration import Places

log = logging.getLogger(__name__)

BY_HORIZON = ("forecasts", "ends", "windows", "contributions", "risks")  # the rest of the state has no such axis


def migrated_portfolios(saved: bytes, config: PortfolioConfig) -> bytes:
    """Unchanged if it has the levels and horizons of `config` already."""
    was = upgrade(saved, "portfolios", {})[0] if is_version_1(saved) else decode(saved, "portfolios").settings
    old = replace(config, levels=tuple(was["levels"]), horizons=tuple(was["horizons"]))
    if (sorted(old.levels), old.horizons) == (sorted(config.levels), config.horizons):
        return saved
    opened = open_portfolios(saved, old)
    _move_arrays(opened, old, config)
    names = {length_of(name): name for name in config.horizons}
    for name in old.horizons:  # 60min may have become 1h
        pattern, ending = f"_{name}$", f"_{names.get(length_of(name), name)}"
        opened.standings = [each._replace(measure=re.sub(pattern, ending, each.measure)) for each in opened.standings]
    if opened.options:
        opened.options.first_level = config.levels[0]
        opened.options.limits = [each._replace(place="A saved limit") for each in config.limits]
    opened.last_rows = LastRows()
    log.info("The portfolios are carried over to the new levels and horizons.")
    return encode_portfolios(opened, config)


def _blank(saved: SavedPortfolios, config: PortfolioConfig) -> dict[str, Any]:
    holdings = Holdings(1 + len(config.horizons), len(config.levels), 0, Currencies(config))
    state = holdings.blank(len(saved.symbols), len(saved.portfolios), saved.holdings)
    return {name: getattr(state, name) for name in BY_HORIZON}


def _move_arrays(saved: SavedPortfolios, old: PortfolioConfig, new: PortfolioConfig) -> None:
    before, after = _blank(saved, old), _blank(saved, new)
    load_arrays(before, {name: each for name, each in saved.arrays.items() if name.partition(".")[0] in BY_HORIZON})
    levels = Places(sorted(old.levels), sorted(new.levels))
    own = Places(*([length_of(name) for name in each.horizons] for each in (old, new)))
    horizons, were = ([0, *(1 + index for index in each)] for each in (own.kept, own.were))  # one bar comes first
    views, were_views = ([BOOKED, *(AHEAD + index for index in each)] for each in (horizons, were))
    for name in ("ends", "windows"):
        after[name][:, horizons] = before[name][:, were]
    for name in ("forecasts", "contributions"):
        after[name][:, *np.ix_(views, levels.kept)] = before[name][:, *np.ix_(were_views, levels.were)]
    after["risks"][:, horizons] = _moved_risks(before["risks"][:, were], after["risks"][:, horizons], old, new)
    if levels.added:
        # A symbol is known at all levels or at none. Its next row has them all, and until then its risk is unknown.
        after["forecasts"][:] = after["risks"]["open_var"] = np.nan
        after["risks"]["next_var"] = after["risks"]["next_es"] = np.nan
    saved.arrays |= saved_arrays(after)


def _moved_risks(before: Any, after: Any, old: PortfolioConfig, new: PortfolioConfig) -> Any:
    """By portfolio, horizon and level."""
    levels, lowest = Places(sorted(old.levels), sorted(new.levels)), before[..., :1]
    after["unscored"] = lowest["scored"]
    after[..., levels.kept] = before[..., levels.were]
    for name in ("scored", "seen", "size", "own", "next_net", "next_diversification", "next_is_aligned"):
        after[name] = lowest[name]
    # A level's correction adds to those below it, so it is their sum that must stay, or be interpolated.
    places, were = (-np.log1p(-np.sort(each.levels)) for each in (new, old))
    weights = np.array([np.interp(places, were, each) for each in np.eye(len(were))])
    after["log_correction"] = np.diff(before["log_correction"].cumsum(axis=-1) @ weights, prepend=0.0)
    after["log_es_multiplier"] = before["log_es_multiplier"] @ weights
    return after
