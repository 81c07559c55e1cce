"""When each symbol's refits begin and take effect. All of it runs on counts of bars, not on the machine's clock."""

import logging
import os
import zlib
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

from tickvar.calendars.sessions import NEVER
from tickvar.filters.pipeline import catch_up
from tickvar.models.volatility.daily_base import unit_warning
from tickvar.stream.refit.job import Fitted, Job, Terms
from tickvar.stream.refit.process import Answer, RefitProcess
from tickvar.stream.symbol import NOT_AGAIN, Plan, SymbolState

log = logging.getLogger(__name__)


class _Pending(NamedTuple):
    answer: Future[Answer]
    steps: int
    time: int


class Refits:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.settings = plan, plan.settings
        self.process, self._terms = RefitProcess(), Terms.of(plan.settings)
        self.pending: dict[str, _Pending] = {}
        self.done = 0
        self.on_adoption: Callable[[SymbolState], None] | None = None  # told of each new set of parameters
        self.refused: Counter[str] = Counter()
        # Long enough for the fit to run beside the replay, and short enough that the window still holds the bars since.
        self.delay = min(self.settings.refit_every // 10, self.settings.window // 2)

    def attend(self, symbol: SymbolState) -> None:
        """Deal with a symbol that has come due. New parameters revise the `next_*` figures in its latest row."""
        if os.getpid() != self.process.owner:
            raise RuntimeError("An engine cannot refit after a fork. Make a new one in this process.")
        head, steps = symbol.head, int(symbol.head["steps"])
        pending = self.pending.get(symbol.name)
        if pending is None or pending.answer.cancelled() or steps - pending.steps > self.settings.window:
            pending = self._begin(symbol)
            if head["fit"] and self.delay and not self.settings.live:
                head["due"] = steps + self.delay
                return
        if self.settings.live and (not pending.answer.done() or pending.answer.cancelled()):
            head["due"] = steps + 1
            return
        outcome, symbol.refit_seconds = pending.answer.result()
        del self.pending[symbol.name]
        if isinstance(outcome, Fitted):
            symbol.install(*outcome)
            head["fitted_steps"], head["fitted_time"] = pending.steps, pending.time
            catch_up(self.plan.address, symbol.address, pending.steps)
            self.done += 1
            if head["fit"] == 1 and (warning := unit_warning(self._in_force(symbol))):
                log.warning("%r: %s", symbol.name, warning)
            if self.on_adoption:
                self.on_adoption(symbol)
        else:
            head["refits_refused"] += 1
            self.refused[outcome] += 1
            log.debug("A refit of %r was refused: %s.", symbol.name, outcome)
        head["due"] = self._next_due(symbol, outcome in ("not_converged", "timeout"))

    def forget(self, name: str) -> None:
        if pending := self.pending.pop(name, None):
            pending.answer.cancel()

    def _in_force(self, symbol: SymbolState) -> dict[str, float]:
        names = (each.name for each in self.settings.model.parameters)
        return dict(zip(names, symbol.block["params"].tolist(), strict=True))

    def _begin(self, symbol: SymbolState) -> _Pending:
        self.forget(symbol.name)
        head, window = symbol.head, symbol.window()
        if not head["phase"]:
            # Taken from the first returns' signs, so that a replay depends on neither names nor other symbols.
            name = symbol.name.encode(errors="replace") if self.settings.live else b""
            head["phase"] = 1 + zlib.crc32(name + (window[:, 0] > 0).tobytes())
        in_force = self._in_force(symbol) if head["fit"] else None
        answer = self.process.submit(Job(self._terms, window, in_force), head["fitted_time"] if in_force else NEVER)
        self.pending[symbol.name] = _Pending(answer, int(head["steps"]), int(head["time"]))
        return self.pending[symbol.name]

    def _next_due(self, symbol: SymbolState, was_costly: bool) -> int:
        steps, every = int(symbol.head["steps"]), self.settings.refit_every
        if not symbol.head["fit"] and was_costly and symbol.head["refits_refused"] > 2:
            return steps + self.settings.window  # a search that keeps failing needs new data, not another try
        if not symbol.head["fit"]:
            return steps + min(self.settings.warm_up // 2, every or NOT_AGAIN)
        return steps + 1 + (int(symbol.head["phase"]) - steps) % every if every else NOT_AGAIN
