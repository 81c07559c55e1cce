"""Saving and loading a symbol, and a whole engine."""

from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from tickvar.horizons.bar_schedule import SLACK
from tickvar.horizons.records import SharedByHorizons
from tickvar.models.saved_fit import SavedFit
from tickvar.state import Array, Arrays, Saved, decode, encode, load_arrays, loading, require, saved_arrays
from tickvar.stream.checkpoint import WINDOW
from tickvar.stream.core import Core
from tickvar.stream.layout import Layout
from tickvar.stream.reference import SavedTables
from tickvar.stream.refit.schedule import Pending
from tickvar.stream.settings import Settings
from tickvar.stream.symbol import SymbolState

# In older state each has a second place, for a size that horizons gave to nights. Those have the bar's size instead.
NIGHT_SIZES = {
    "horizons.risk.sizes": "horizons.risk.size",
    "horizons.risk.seen": "horizons.risk.seen",
    "horizons.risk.shares": "horizons.risk.share",
    "horizons.training.shares": "horizons.training.share",
}


def save_symbol(symbol: SymbolState, settings: Settings, with_window: bool = True) -> bytes:
    arrays = {name: array for name, array in saved_arrays(symbol.block).items() if with_window or name not in WINDOW}
    return encode("symbol", settings.binding, arrays)


def load_symbol(layout: Layout, name: str, data: bytes) -> SymbolState:
    """A new symbol with this state, if compiled code can safely run on it."""
    symbol, model = layout.new_symbol(name), layout.settings.model
    arrays = decode(data, "symbol", layout.settings.binding).read(Arrays)
    for old, new in NIGHT_SIZES.items() if "horizons.risk.sizes" in arrays else ():
        both = arrays.pop(old)
        arrays[new] = Array.of(both.values(old, np.float64, both.shape)[..., 0])
    load_arrays(symbol.block, arrays)
    head, own = symbol.head, symbol.model_state
    require(head.fitted_steps <= head.steps <= head.bars < 2**62 and head.scored <= head.bars, "head.bars")
    require(head.unscored <= head.scored, "head.unscored")
    if head.fit:
        coefficients = symbol.block["coefficients"] if layout.horizons else None
        require(model.distribution.is_valid(own.distribution), "distribution")
        require(model.variance.has_valid_indices(own.constants, own.state, coefficients), "state")
        require(np.isfinite(symbol.block["params"]), "params")
    if layout.horizons:
        shared = SharedByHorizons(symbol.block["shared"])
        require(shared.term_structure.steps <= head.steps, "shared.term_structure.steps")
        require(shared.schedule.segments > SLACK or not shared.schedule.bar, "shared.schedule.segments")
    return symbol


class SavedRefit(Saved):
    """One that is on its way. It is run again from the same window, and so gives the same parameters."""

    steps: int
    time: int
    window: Array


class SavedEngine(Saved):
    live: bool = False
    given: SavedFit | None = None
    symbols: dict[str, bytes] = {}
    refits: dict[str, SavedRefit] = {}
    refits_done: int = 0
    refits_refused: dict[str, int] = {}
    rejected: list[tuple[str, str, int]] = []  # a symbol, a reason and a count
    first_rejected: dict[str, tuple[str, int]] = {}
    others: dict[str, bytes] = {}  # what a replay keeps beside its engine
    before_leaps: dict[str, bytes] = {}
    tables: SavedTables | None = None


def saved_symbols(core: Core, names: Iterable[str], with_windows: bool = True) -> SavedEngine:
    """These symbols' states and their refits, without the engine's counts."""
    saved = SavedEngine(core.settings.live, core.settings.given)
    for name in names:
        saved.symbols[name] = save_symbol(core.symbols[name], core.settings, with_windows)
        if with_windows and name in core.leaps.before:
            saved.before_leaps[name] = save_symbol(core.leaps.before[name], core.settings)
        if with_windows and (pending := core.refits.pending.get(name)) and pending.window is not None:
            saved.refits[name] = SavedRefit(pending.steps, pending.time, Array.of(pending.window))
    return saved


def saved_engine(core: Core, with_windows: bool = True) -> SavedEngine:
    saved = saved_symbols(core, core.symbols, with_windows)
    saved.refits_done, saved.refits_refused = core.refits.done, dict(core.refits.refused)
    saved.rejected = [(name, reason, count) for (name, reason), count in core.rejected.items()]
    saved.first_rejected = dict(core.first_rejected)
    return saved


def merge(core: Core, saved: SavedEngine) -> None:
    """Give `core` the saved symbols, in place of any of the same names, and add the saved counts to its own."""
    for name, data in saved.symbols.items():
        core.refits.forget(name)
        core.add(load_symbol(core.layout, name, data))
        core.leaps.before.pop(name, None)
        if name in saved.before_leaps:
            core.leaps.before[name] = load_symbol(core.layout, name, saved.before_leaps[name])
    size, width = core.settings.window, 1 + core.settings.model.variance.inputs
    for name, refit in saved.refits.items():
        require(0 < refit.steps <= core.symbols[name].head.steps and abs(refit.time) < 2**63, "refits.steps")
        window = refit.window.values("refits.window", np.float64, (min(refit.steps, size), width))
        core.refits.pending[name] = Pending(Future(), refit.steps, refit.time, window)
        core.refits.pending[name].answer.cancel()  # it is submitted when it is due, so that loading starts no process
    core.refits.done += saved.refits_done
    core.refits.refused.update(saved.refits_refused)
    for name, reason, count in saved.rejected:
        core.rejected[name, reason] += count
        core.rejected_by_reason[reason] += count
    for reason, first in saved.first_rejected.items():
        core.first_rejected[reason] = min(first, core.first_rejected.get(reason, first), key=lambda each: each[1])


def save_engine(core: Core, **others: bytes) -> bytes:
    saved = saved_engine(core)
    saved.others, saved.tables = others, SavedTables.of(core.settings)
    return encode("engine", core.settings.described(), saved)


def load_engine(source: Path | bytes) -> tuple[Core, dict[str, bytes]]:
    """A new engine, and what was saved beside it."""
    with loading_file(source):
        envelope = decode(source.read_bytes() if isinstance(source, Path) else source, "engine")
        saved = envelope.read(SavedEngine)
        if saved.given:
            saved.given.check()
        settings = Settings.chosen(**envelope.settings | dict[str, Any](params=saved.given, live=saved.live))
        core = Core(saved.tables.into(settings) if saved.tables else settings)
        merge(core, saved)
    return core, saved.others


def loading_file(source: Path | bytes) -> AbstractContextManager[None]:
    cure = "Give a file that Engine.save or --save-state wrote, or replay the history again."
    return loading(str(source) if isinstance(source, Path) else "The pickled engine", cure, cure)
