"""One symbol's state, carried over to another model, window, levels or horizons."""

import logging
import zlib
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.input_checks import MAX_RATIO
from tickvar.filters.pipeline import catch_up
from tickvar.filters.symbol import SIZE_CHECKS, Symbol
from tickvar.filters.volatility.interface import RangeInputs
from tickvar.horizons.records import SharedByHorizons
from tickvar.horizons.spec import length_of
from tickvar.models.estimation.likelihood import MIN_RETURNS
from tickvar.models.saved_fit import SavedFit
from tickvar.stream.given_fit import other_size
from tickvar.stream.layout import Layout
from tickvar.stream.refit.job import Fitted, Job, RefitConfig, implied
from tickvar.stream.relearning import Relearner, shift_calibration, shift_correction, shift_horizon
from tickvar.stream.settings import Settings
from tickvar.stream.symbol import NO_REFIT, SymbolState

log = logging.getLogger(__name__)

LEFT_OUT_WHEN_PLAIN = ("seasonality", "calibration", "correction", "warmup", "ranges", "volumes", "after_gap")


class Places:
    """Where each of the new levels, tails or horizons stood among the old."""

    def __init__(self, old: Sequence[float], new: Sequence[float]) -> None:
        self.kept = [index for index, each in enumerate(new) if each in old]
        self.added = [index for index, each in enumerate(new) if each not in old]
        self.were = [old.index(new[index]) for index in self.kept]

    def move(self, new: Any, old: Any, blank: Any) -> None:
        """Fill `new`, along its first axis. What was not there is `blank`."""
        new[...] = blank
        new[self.kept] = old[self.were]


class Migration:
    """`fit` does what `refit` does, here or in another process."""

    def __init__(self, old: Settings, new: Settings, fit: Callable[[Job], Fitted | str]) -> None:
        self.old, self.new, self._fit = old, new, fit
        self._layout, self._relearner, self._old_relearner = Layout(new), Relearner(new), Relearner(old)
        self._blank = self._layout.new_symbol("")
        self._levels, self._tails = Places(old.levels, new.levels), Places(old.tails.tolist(), new.tails.tolist())
        self._horizons = Places(*([length_of(name) for name in each.horizons] for each in (old, new)))

    def __call__(self, old: SymbolState) -> SymbolState:
        symbol, keeps_model = self._layout.new_symbol(old.name), self._keeps_model(old)
        symbol.block["head"] = old.block["head"]
        self._move_counts(symbol, old)
        self._move_tails(symbol.block["head"], old.block["head"], self._blank.block["head"])
        self._move_window(symbol, old)
        self._move_horizons(symbol, old, keeps_model)
        if keeps_model:
            self._keep_model(symbol, old)
        else:
            self._change_model(symbol, old)
        if symbol.head.bars:
            catch_up(self._layout.handle, symbol.handle, symbol.head.steps)
        for horizon in (symbol.horizons[index] for index in self._horizons.kept):
            added = self._levels.added
            horizon.unscored[added] = horizon.scored + horizon.is_open * np.isnan(horizon.var[added, 0])
        return symbol

    def _keeps_model(self, symbol: SymbolState) -> bool:
        old, new = self.old, self.new
        if (old.model, old.plain) != (new.model, new.plain):
            return False
        if new.model.distribution.from_residuals and old.residual_count != new.residual_count:
            return False
        # Given parameters are only a start, unless refits are off.
        has_own_fit = symbol.head.fitted_steps > 0 and bool(new.refit_every or not new.given)
        return has_own_fit or old.binding.get("params") == new.binding.get("params")

    def _move_counts(self, symbol: SymbolState, old: SymbolState) -> None:
        head, was, move = symbol.head, old.head, self._levels.move
        move(head.violations, was.violations, 0)
        move(head.uncalibrated, was.violations if self.old.plain else was.uncalibrated, 0)
        move(head.recent.swapaxes(0, 1), was.recent.swapaxes(0, 1), 0)
        move(head.unscored, was.unscored, was.scored)
        monitors = symbol.block["head"]["monitor"]["levels"]
        move(monitors, old.block["head"]["monitor"]["levels"], 0)
        for level in self._levels.added:
            monitors["normal_quantile"][level] = NormalDist().inv_cdf(self.new.levels[level])

    def _move_tails(self, own: Any, old: Any, blank: Any) -> None:
        """Of a symbol, or of a horizon's risk. The forecast itself is worked out again."""
        for part, name in (("predictive", "var"), ("predictive", "es"), ("calibration", "by_side")):
            self._tails.move(own[part][name], old[part][name], blank[part][name])

    def _move_window(self, symbol: SymbolState, old: SymbolState) -> None:
        head, size, variance = symbol.head, self.new.window, self.new.model.variance
        window = old.window()[-size:]
        if len(window) < size:  # `steps` tells how much of the window is filled
            lost, head.steps = head.steps - len(window), len(window)
            head.fitted_steps = head.fitted_steps and max(head.fitted_steps - lost, 1)
            head.due = head.due if head.due == NO_REFIT else max(head.due - lost, 0)
        places = np.arange(head.steps - len(window), head.steps) % size
        symbol.block["window"][places], inputs = window[:, 0], np.full((len(window), variance.inputs), np.nan)
        if variance.reads is self.old.model.variance.reads:
            inputs = window[:, 1:]
        elif variance.reads is RangeInputs and not self.new.plain:
            inputs = _usual_ranges(window[:, 0], old.head)
        symbol.block["window_inputs"][places] = inputs

    def _move_horizons(self, symbol: SymbolState, old: SymbolState, keeps_model: bool) -> None:
        if not self.new.horizons:
            return
        if self.old.horizons:
            symbol.block["shared"] = old.block["shared"]
        shared = SharedByHorizons(symbol.block["shared"])
        if symbol.head.steps != old.head.steps:
            shared.term_structure.steps = shared.term_structure.count = 0
        longest = max(map(length_of, self.old.horizons), default=0)
        is_covered = all(0 < length_of(self.new.horizons[index]) <= longest for index in self._horizons.added)
        if not is_covered or self.old.plain != self.new.plain:
            shared.time, shared.schedule.bar = symbol.head.time, 0  # so that the coming bars are listed again
        horizons = symbol.block["horizons"]
        for index, before in zip(self._horizons.kept, self._horizons.were, strict=True):
            blank, was = horizons[index].copy(), old.block["horizons"][before]
            horizons[index] = was
            own = horizons[index]
            for name, start in (("violations", 0), ("unscored", 0), ("var", np.nan), ("es", np.nan)):
                self._levels.move(own[name], was[name], start)
            self._move_tails(own["risk"], was["risk"], blank["risk"])
            self._tails.move(own["training"]["var"].swapaxes(0, 1), was["training"]["var"].swapaxes(0, 1), np.nan)
            if not keeps_model:
                own["training"] = blank["training"]
            if self.old.plain != self.new.plain:
                own["risk"] = blank["risk"]

    def _keep_model(self, symbol: SymbolState, old: SymbolState) -> None:
        head, added = symbol.head, self._tails.added
        if head.fit:
            var, es = self.new.model.distribution.var_and_es(self.new.tails, old.params)
            var[self._tails.kept], es[self._tails.kept] = (
                each[self._tails.were] for each in (old.head.predictive.var, old.head.predictive.es)
            )
            self._install(symbol, Fitted(old.block["params"], old.model_state, var, es))
            head.fit = old.head.fit
            if self.old.horizons and self.new.horizons:  # as of the fit, and not of today's window
                symbol.block["coefficients"] = old.block["coefficients"]
                for name in ("convexity", "cumulative_response", "response"):
                    symbol.block["shared"]["term_structure"][name] = old.block["shared"]["term_structure"][name]
        if not (added or self._horizons.added):
            return
        learned = self._relearner.stand_in(symbol)
        head.calibration.by_side[added] = learned.head.calibration.by_side[added]
        for index in self._horizons.kept:
            by_side = learned.horizons[index].risk.calibration.by_side
            symbol.horizons[index].risk.calibration.by_side[added] = by_side[added]
        for index in self._horizons.added:
            shift_horizon(*(each.block["horizons"][index] for each in (symbol, learned, self._blank)))

    def _change_model(self, symbol: SymbolState, old: SymbolState) -> None:
        head, own, new, blank = symbol.head, symbol.block["head"], self.new, self._blank.block["head"]
        was_ready, is_alike = head.fit > 0, self.old.plain == new.plain
        # The verdict is on a model, so it starts again.
        for name in ("monitor", *(() if is_alike else LEFT_OUT_WHEN_PLAIN)):
            own[name] = blank[name]
        head.fitted_steps = head.fitted_time = 0
        head.due, every = max(new.warm_up, head.steps + 1), new.refit_every
        if fitted := self._fitted(symbol, was_ready):
            self._install(symbol, fitted)
            own["warmup"] = blank["warmup"]
            if not every:
                head.due = NO_REFIT
            elif head.fitted_time or head.steps >= new.warm_up:
                head.phase = head.phase or 1 + zlib.crc32(symbol.name.encode(errors="replace"))
                head.due = head.steps + 1 + (head.phase - head.steps) % every
            has_baseline = was_ready and is_alike and not new.plain
            self._relearn(symbol, self._baseline(old) if has_baseline else self._blank)
        elif was_ready or not is_alike:  # or else it is in warm-up, which is the same for every model
            head.fit = 0
            learned = self._relearner.stand_in(symbol).block["head"]
            for name in ("predictive", "warmup", "calibration"):
                own[name] = learned[name]
            for index in range(len(new.horizons)):
                symbol.block["horizons"]["risk"][index] = self._blank.block["horizons"]["risk"][index]
            shift_correction(own["correction"], learned["correction"], own["correction"].copy())

    def _baseline(self, old: SymbolState) -> SymbolState:
        """The old model's stand-in, with its tails and horizons in their new places."""
        learned, baseline = self._old_relearner.stand_in(old, self.new.window), self._layout.new_symbol(old.name)
        baseline.block["head"] = learned.block["head"]
        self._move_tails(baseline.block["head"], learned.block["head"], self._blank.block["head"])
        self._move_horizons(baseline, learned, False)
        return baseline

    def _relearn(self, symbol: SymbolState, baseline: SymbolState) -> None:
        blocks = symbol.block, self._relearner.stand_in(symbol).block, baseline.block
        shift_calibration(*(each["head"]["calibration"] for each in blocks))
        shift_correction(*(each["head"]["correction"] for each in blocks))
        for index in range(len(self.new.horizons)):
            shift_horizon(*(each["horizons"][index] for each in blocks))

    def _fitted(self, symbol: SymbolState, was_ready: bool) -> Fitted | None:
        """What an engine with the new settings would have by now, but a symbol that was ready waits for no warm-up."""
        new, head, window, given = self.new, symbol.head, symbol.window(), self.new.given
        if given and (refusal := other_size(given, symbol.name, window[:SIZE_CHECKS, 0])):
            log.warning("%s It goes on without them.", refusal)
            given = None
        is_due = head.steps >= new.warm_up
        if (is_due and new.refit_every) if given else (is_due or was_ready):
            job = Job(RefitConfig.of(new), window, given.params if given else None)
            outcome = self._fit(job) if len(window) >= MIN_RETURNS else "too_few_returns"
            if isinstance(outcome, Fitted):
                # Parameters that have seen no range would misjudge one, as given ones would.
                is_blind = new.model.variance.reads is RangeInputs and np.isnan(window[:, 1:]).all()
                head.fitted_steps, head.fitted_time = 0 if is_blind else head.steps, head.time
                if not is_due:
                    log.warning(
                        "%r has only %d returns in its window, and is fitted to those.", symbol.name, len(window)
                    )
                return outcome
            head.refits_refused += 1
            lacks = new.model.variance.realized and not self.old.model.variance.realized
            cause = "its window has no realized variances" if lacks else outcome
            effect = "It has the given parameters" if given else "It is not ready, and has the warm-up's forecast"
            log.warning(
                "%r cannot be fitted to %s (%s). %s until a fit succeeds.", symbol.name, new.model, cause, effect
            )
        return _run_given(new, given, window) if given else None

    def _install(self, symbol: SymbolState, fitted: Fitted) -> None:
        """Horizons take what given parameters imply from those alone, as they do in a new symbol."""
        given, steps = self.new.given, symbol.head.steps
        names = (each.name for each in self.new.model.parameters)
        if given and [given.params[name] for name in names] == fitted.params.tolist():
            symbol.head.steps = 0
        symbol.install(fitted)
        symbol.head.steps = steps


def _run_given(settings: Settings, given: SavedFit, window: Floats) -> Fitted:
    model, returns = settings.model, window[:, 0].copy()
    state = model.start(given.params, given.scale * np.array([1.0, -1.0]))
    inputs = window[:, 1:] * (np.nan if model.variance.reads is RangeInputs else 1.0)  # they have seen closes alone
    shocks = model.shocks(given.params, returns, state.mean)
    path = model.variance.run(state.constants, state.state, shocks, inputs)
    residuals = ((shocks - path.shifts) / np.sqrt(path.variances))[settings.plain | (returns != 0)]
    return implied(settings, given.params, state, np.append(given.residuals, residuals))


def _usual_ranges(returns: Floats, head: Symbol) -> Floats:
    """`RangeInputs` that give each move the symbol's usual true range, as a model does for a bar that lacks one."""
    ranges = head.ranges
    if not ranges.mean_range > ranges.mean_move > 0:
        return np.full((len(returns), RangeInputs.fixed_size), np.nan)
    wicks = 0.5 * (min(ranges.mean_range / ranges.mean_move, MAX_RATIO) - 1.0) * np.abs(returns)
    return np.column_stack([np.maximum(-returns, 0) + wicks, np.minimum(-returns, 0) - wicks, np.nan * returns])
