"""When each symbol's refits begin and take effect. All of it runs on counts of bars, not on the machine's clock."""

import logging
import os
import zlib
from collections import Counter
from collections.abc import Callable, Container
from concurrent.futures import Future
from typing import NamedTuple

from tickvar.arrays import Floats
from tickvar.calendars.units import NAT
from tickvar.filters.pipeline import catch_up
from tickvar.filters.symbol import Symbol
from tickvar.models.volatility.daily_base import unit_warning
from tickvar.stream.layout import Layout
from tickvar.stream.refit.job import Fitted, Job, RefitConfig
from tickvar.stream.refit.process import Answer, RefitProcess
from tickvar.stream.symbol import NO_REFIT, SymbolState

log = logging.getLogger(__name__)


class Pending(NamedTuple):
    answer: Future[Answer]
    steps: int  # the symbol's, and its time, at the end of the window
    time: int
    window: Floats | None  # kept unless the engine is live, so that the same job can be run again after a restore


class RefitScheduler:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.settings = layout, layout.settings
        self.process, self._config = RefitProcess(), RefitConfig.of(layout.settings)
        self.pending: dict[str, Pending] = {}
        self.deferred: Container[str] = ()  # symbols of a live engine that adopt no fit for now, even a finished one
        self.done = 0
        self.on_adoption: Callable[[str, int, Floats], None] | None = None  # given a symbol, its time and parameters
        self.refused: Counter[str] = Counter()
        # Long enough for the fit to run beside the replay, and short enough that the window still holds the bars since.
        self.delay = min(self.settings.refit_every // 10, self.settings.window // 2)

    def check_owner(self) -> None:
        if os.getpid() != self.process.owner:
            raise RuntimeError("An engine cannot refit after a fork. Make a new one in this process.")

    def poll(self, symbol: SymbolState) -> None:
        """Deal with a symbol that has come due. New parameters revise the `next_*` figures in its latest row."""
        self.check_owner()
        head, steps, live = symbol.head, symbol.head.steps, self.settings.live
        pending = self.pending.get(symbol.name)
        if pending and pending.answer.cancelled() and pending.window is not None:
            pending = self._submit(symbol, pending.steps, pending.time, pending.window)
        if pending is None or pending.answer.cancelled() or steps - pending.steps > self.settings.window:
            pending = self._begin(symbol)
            if head.fit and self.delay and not live:
                head.due = steps + self.delay
                return
        if live and (not pending.answer.done() or pending.answer.cancelled() or symbol.name in self.deferred):
            head.due = steps + 1
            return
        outcome, symbol.refit_seconds = pending.answer.result()
        del self.pending[symbol.name]
        if isinstance(outcome, Fitted):
            symbol.install(outcome)
            head.fitted_steps, head.fitted_time = pending.steps, pending.time
            catch_up(self.layout.handle, symbol.handle, pending.steps)
            self.done += 1
            if head.fit == 1 and (warning := unit_warning(symbol.params)):
                log.warning("%r: %s", symbol.name, warning)
            if self.on_adoption:
                self.on_adoption(symbol.name, head.time, outcome.params)
        else:
            head.refits_refused += 1
            self.refused[outcome] += 1
            log.debug("A refit of %r was refused: %s.", symbol.name, outcome)
        head.due = self._next_due(head, outcome in ("not_converged", "timeout"))

    def forget(self, name: str) -> None:
        if pending := self.pending.pop(name, None):
            pending.answer.cancel()

    def follow_cadence(self, head: Symbol) -> None:
        """For saved state, since refits may have been turned on or off."""
        every = self.settings.refit_every
        if head.fit and (head.due == NO_REFIT) == bool(every):
            head.due = head.steps + every if every else NO_REFIT

    def _begin(self, symbol: SymbolState) -> Pending:
        self.forget(symbol.name)
        head, window = symbol.head, symbol.window()
        if not head.phase:
            # Taken from the first returns' signs, so that a replay depends on neither names nor other symbols.
            name = symbol.name.encode(errors="replace") if self.settings.live else b""
            head.phase = 1 + zlib.crc32(name + (window[:, 0] > 0).tobytes())
        return self._submit(symbol, head.steps, head.time, window)

    def _submit(self, symbol: SymbolState, steps: int, time: int, window: Floats) -> Pending:
        job = Job(self._config, window, symbol.params if symbol.head.fit else None)
        answer = self.process.submit(job, symbol.head.fitted_time if symbol.head.fit else NAT)
        self.pending[symbol.name] = Pending(answer, steps, time, None if self.settings.live else window)
        return self.pending[symbol.name]

    def _next_due(self, head: Symbol, was_costly: bool) -> int:
        steps, every = head.steps, self.settings.refit_every
        if not head.fit and was_costly and head.refits_refused > 2:
            return steps + self.settings.window  # a search that keeps failing needs new data, not another try
        if not head.fit:
            return steps + min(self.settings.warm_up // 2, every or NO_REFIT)
        return steps + 1 + (head.phase - steps) % every if every else NO_REFIT
