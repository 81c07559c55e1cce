"""An engine's memory: the block that its symbols share, and the making of each symbol's own."""

import numpy as np

from tickvar.arrays import Ints
from tickvar.calendars.announcements import symbol_key
from tickvar.filters import warmup
from tickvar.filters.events import announcements
from tickvar.filters.layout import EngineLayout
from tickvar.filters.pipeline import catch_up
from tickvar.filters.symbol import Symbol
from tickvar.filters.tails import pooled
from tickvar.filters.tails.calibration import ANCHORS, learning_rates
from tickvar.filters.volatility.interface import MAX_COMPONENTS, Component, Mean, RangeInputs
from tickvar.horizons.state import Horizons
from tickvar.jit import Handle, function_handle, handle_of, new_block
from tickvar.stream.given_fit import check_size
from tickvar.stream.refit.job import implied
from tickvar.stream.rows import Fields
from tickvar.stream.settings import Settings
from tickvar.stream.symbol import NO_REFIT, SymbolState


class Layout:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.fields, model, tails = settings, Fields(settings), settings.model, settings.tails
        variance, defaults = model.variance, model.defaults()
        self.horizons = Horizons(settings.horizons, model, tails, settings.plain) if settings.horizons else None
        table = np.zeros(model.distribution.table_size(settings.residual_count))
        of_symbol = [
            ("constants", "f8", len(variance.constants(defaults, table))),
            ("mean", "f8", Mean.fixed_size),
            ("state", "f8", len(variance.start(defaults, np.ones(2)))),
            ("distribution", "f8", len(table)),
            ("window", "f8", settings.window),
            # Windows are most of a symbol's memory, and seven digits are plenty for a range or a volume.
            ("window_inputs", "f4", (settings.window, variance.inputs)),
        ]
        more = [("params", "f8", len(defaults)), *(self.horizons.symbol_parts if self.horizons else [])]
        self.symbol_dtype = np.dtype([("head", Symbol.dtype), *of_symbol, *more], align=True)

        shared = {"components": Component.blank(MAX_COMPONENTS), "inputs": np.zeros(variance.inputs)}
        self._columns = shared["columns"] = np.array([each.place for each in self.fields.columns.values()])
        parts = [(name, array.dtype, array.shape) for name, array in shared.items()]
        self._block = block = new_block(np.dtype([("head", EngineLayout.dtype), ("row", self.fields.dtype), *parts]))
        self.handle, self.row = handle_of(block), block["row"].reshape(1).view(np.int64)

        own = EngineLayout(block["head"])
        for name, array in shared.items():
            block[name] = array
            getattr(own, name).locate(block.dtype, name)
        for name, *_ in of_symbol:
            getattr(own, name).locate(self.symbol_dtype, name)
        own.row_words.locate(block.dtype, "row")
        own.row.locate(block.dtype, "row", "bar")
        for name in ("levels", "reported", "optional"):
            getattr(own, f"row_{name}").locate(block.dtype, "row", name)
        own.step, own.mix, own.plain = variance.step_handle, variance.mix_handle, settings.plain
        own.reads_range, own.reads_realized = variance.reads is RangeInputs, variance.realized
        own.level_count, own.tail_of_level[: len(settings.levels)] = len(settings.levels), settings.tail_of_level
        own.tail_count = count = len(tails)
        own.tails[:count], own.is_anchor[:count] = tails, np.isin(tails, ANCHORS)
        own.rates[:count] = learning_rates(tails)
        if not settings.plain:
            own.anchor_tails[:] = np.flatnonzero(own.is_anchor)
            self.use_pooled(pooled.shipped())
        if self.horizons:
            self.horizons.join(own, block.dtype, self.symbol_dtype)

        self._warm_up = [np.column_stack([each, each]) for each in warmup.tails(tails)]
        self._given = None
        if given := settings.given:
            start = model.start(given.params, given.scale * np.array([1.0, -1.0]))
            check_size(given, model)
            own.given_scale = given.scale
            self._given = implied(settings, given.params, start, np.array(given.residuals))
        self.use(settings)

    def use(self, settings: Settings) -> None:
        """Take on settings that differ from the first in their tables alone."""
        own, table = EngineLayout(self._block["head"]), settings.announcements
        if table:
            own.expect_announcements = function_handle(announcements.expect)
            own.learn_announcements = function_handle(announcements.learn)
        own.announcements, self.settings = table.handle if table else Handle(0), settings
        self.fields.use(settings)

    def use_pooled(self, coefficients: pooled.Pooled) -> None:
        own = EngineLayout(self._block["head"])
        own.feature_scales[:] = 1 / coefficients.deviations
        own.pooled_slopes[:], own.pooled_terms[:] = coefficients.slopes, coefficients.terms

    def latest_row(self) -> Ints:
        return np.asarray(self.row[self._columns])

    def latest_return(self) -> float:
        return float(self._block["row"]["bar"]["log_return"])

    def new_symbol(self, name: str) -> SymbolState:
        settings = self.settings
        symbol = SymbolState(name, new_block(self.symbol_dtype), settings.model, self.horizons)
        head, count = symbol.head, len(settings.tails)
        head.key, head.market = symbol_key(name), settings.instruments.of(name).market
        head.predictive.var[:count], head.predictive.es[:count] = self._warm_up
        head.due = NO_REFIT if self._given and not settings.refit_every else settings.warm_up
        if self.horizons:
            self.horizons.start(symbol.block)
        if self._given:
            symbol.install(self._given)
        return symbol

    def warm_up(self, symbol: SymbolState) -> None:
        """Take given parameters away from a symbol, which then waits for a fit of its own."""
        head, count = symbol.head, len(self.settings.tails)
        head.fit, head.due = 0, self.settings.warm_up
        head.predictive.var[:count], head.predictive.es[:count] = self._warm_up
        head.predictive.mean, head.predictive.sigma = 0.0, float(np.sqrt(np.mean(symbol.window()[:, 0] ** 2)))
        for name in ("calibration", "correction", "warmup"):  # they learned round those parameters
            symbol.block["head"][name] = Symbol.blank()[name]
        symbol.forget_counts()
        catch_up(self.handle, symbol.handle, head.steps)
