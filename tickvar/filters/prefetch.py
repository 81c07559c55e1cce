"""Asking for a symbol's state a little before its bar.

Among thousands of symbols none is in the processor's cache, and a bar would otherwise wait for some fifty loads from
memory, one after another.
"""

from tickvar.calendars.units import MINUTE, WEEK_MINUTES
from tickvar.filters.layout import EngineLayout
from tickvar.filters.seasonality import NARROW, WIDE, minute_of_day
from tickvar.filters.symbol import Symbol, model_of
from tickvar.jit import kernel, prefetch, prefetch_record, view

MAX_FLOATS = 32  # the processor follows a longer run by itself


@kernel
def prefetch_fixed(layout: EngineLayout, symbol: Symbol) -> None:
    """What every bar uses."""
    prefetch_record(symbol)
    model = model_of(layout, symbol)
    for array in (model.constants, model.mean, model.state):
        for index in range(0, min(len(array), MAX_FLOATS) + 8, 8):
            prefetch(array, index)
    prefetch(model.distribution, 0)


@kernel
def prefetch_rows(layout: EngineLayout, symbol: Symbol) -> None:
    """The rows of tables that the coming bar uses. Finding them needs the fixed parts."""
    window, tables, minute = view(symbol, layout.window), symbol.seasonality, minute_of_day(symbol.next_local)
    for later in (0, 3):
        prefetch(tables.by_hour, minute % 60 + later)
        prefetch(tables.wide, minute // WIDE + later)
        prefetch(tables.narrow, minute // NARROW + later)
        prefetch(tables.minutes, minute + later)
    prefetch(symbol.calibration.by_bucket, symbol.calibration.bucket)
    prefetch(symbol.sessions.week, symbol.next_local // MINUTE % WEEK_MINUTES)
    prefetch(symbol.sessions.day, minute)
    prefetch(symbol.sessions.followed, minute)
    prefetch(window, symbol.steps % len(window))
    prefetch(view(symbol, layout.window_inputs), len(view(layout, layout.inputs)) * (symbol.steps % len(window)))
