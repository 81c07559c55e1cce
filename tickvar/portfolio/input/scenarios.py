"""Named shocks, and the file of them."""

import logging
import unicodedata
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tickvar.errors import InputError
from tickvar.io.listing import SYMBOL, Listing, Source
from tickvar.io.parsing.cells import without_options

log = logging.getLogger(__name__)

ROLES = {"scenario": ("scenario",), "symbol": SYMBOL, "shock": ("shock",)}
LARGEST_SHOCK = 10

Scenarios = dict[str, dict[str, float]]  # by scenario and symbol, a simple return


def read_scenarios(source: Source | Mapping[str, float] | Mapping[str, Mapping[str, float]]) -> Scenarios:
    """A mapping of symbols to shocks is one scenario, called "scenario"."""
    with without_options():
        listing = Listing(_frame_of(source) if isinstance(source, Mapping) else source, "scenarios", ROLES, *ROLES)
    if isinstance(source, Mapping):
        listing.rows = listing.table.sample = listing.rows._replace(where="The shocks, entry")
    names, symbols, texts = map(listing.texts, ROLES)
    listing.refuse_repeats(list(zip(names, symbols, strict=True)), lambda key: f"In {key[0]!r}, {key[1]!r}")
    spellings: dict[str, str] = {}
    for row, name in enumerate(names):  # a slip would make two mild scenarios of one severe one
        key = unicodedata.normalize("NFKC", name).casefold().replace(" ", "").rstrip(".")
        if (other := spellings.setdefault(key, name)) != name:
            raise listing.error(row, f"The scenario {name!r} looks like {other!r}. Spell them alike, or rename one.")
    scenarios: Scenarios = {}
    for row, (name, symbol, text, shock) in enumerate(
        zip(names, symbols, texts, listing.numbers("shock"), strict=True)
    ):
        said, is_bare = f"the shock to {symbol!r} is {text}", "%" not in text
        cure = f"For {shock:g}%, write {shock / 100:g}"
        if not -1 <= shock <= LARGEST_SHOCK:
            cure = cure if is_bare and -100 <= shock <= 100 * LARGEST_SHOCK else "Give one such as -0.05 or -5%"
            raise listing.error(row, f"{said}, but must be a return from -1 to {LARGEST_SHOCK}. {cure}.")
        if is_bare and shock >= 1:
            log.warning("%s: %s, which means %s. %s.", listing.place(row), said, f"{shock:+.0%}", cure)
        scenarios.setdefault(name, {})[symbol] = shock
    return scenarios


def _frame_of(given: Mapping[str, Any]) -> pd.DataFrame:
    is_named = any(isinstance(each, Mapping) for each in given.values())
    rows = []
    for name, shocks in given.items() if is_named else [("scenario", given)]:
        if is_named and not (isinstance(shocks, Mapping) and shocks):
            raise InputError(f"The scenario {name!r} has no shocks by symbol. Give some, such as {{'SPY': -0.05}}.")
        rows += [(str(name), str(symbol), str(shock)) for symbol, shock in shocks.items()]
    return pd.DataFrame(rows, columns=list(ROLES))
