"""Symbols that start from history, as `--warm-from` asks."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace

import pandas as pd

from tickvar.stream.core import Core
from tickvar.stream.settings import Settings
from tickvar.stream.snapshot import save_symbol


def warm_states(
    settings: Settings, history: Iterable[pd.DataFrame], on_rows: Callable[[pd.DataFrame], None] | None = None
) -> dict[str, bytes]:
    """Each symbol's snapshot after a replay of its history, with nothing counted, as nothing has been published."""
    with closing(Core(replace(settings, live=False))) as core:
        for bars in history:
            rows = core.run(bars).rows
            if on_rows:
                on_rows(rows)
        for symbol in core.symbols.values():
            symbol.forget_counts()
        return {name: save_symbol(symbol, settings) for name, symbol in core.symbols.items() if symbol.head.bars}
