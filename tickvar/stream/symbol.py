"""A symbol's state: one block of plain numbers, of a size that the settings fix."""

import numpy as np

from tickvar.arrays import Floats, Record, aligned_zeros
from tickvar.calendars.exchanges import trading_hours
from tickvar.calendars.sessions import NEVER
from tickvar.calendars.timezones import zone_table
from tickvar.filters import warmup as fallback
from tickvar.filters.calibration import ANCHORS, learning_rates
from tickvar.filters.predictive import Running
from tickvar.filters.records import ARRAYS, PLAN, SYMBOL
from tickvar.filters.volatility.interface import MOST_PARTS
from tickvar.horizons.state import Horizons
from tickvar.stream.refit.job import implied
from tickvar.stream.rows import Fields, level_fields
from tickvar.stream.settings import Settings

NOT_AGAIN = np.iinfo(np.int64).max


class SymbolState:
    """`block` is everything that must be saved to carry on. `head` is a view of its fixed part."""

    def __init__(self, name: str, block: Record, horizons: Horizons | None) -> None:
        self.name, self.block, self._horizons = name, block, horizons
        self.head: Record = block["head"][()]
        self.address: int = block.ctypes.data
        self.next_time = block["head"]["next_time"]  # a view, kept because fields are slow to look up
        self.refit_seconds = float("nan")
        self.is_warned = False  # of a horizon that its bars cannot have

    def window(self) -> Floats:
        """A copy of the steps in the refit window, oldest first."""
        window, steps = np.hstack([self.block["window"], self.block["window_inputs"]]), int(self.head["steps"])
        return window[:steps] if steps < len(window) else np.roll(window, -(steps % len(window)), axis=0)

    def forget_counts(self) -> None:
        """Keep what has been learned, but count nothing so far, and score no window that has begun."""
        for count in ("scored", "violations", "uncalibrated", "recent"):
            self.block["head"][count] = 0
        for count in ("scored", "violations", "is_open") if self._horizons else ():
            self.block["horizons"][count] = 0

    def install(self, params: Floats, running: Running, var: Floats, es: Floats) -> None:
        """Put in new parameters, with the model's state and the standardised tails that go with them."""
        self.block["params"], self.block["mean"] = params, running.mean
        self.block["constants"], self.block["state"], self.block["law"] = running.constants, running.state, running.law
        self.head["outlook"]["var"][: len(var)], self.head["outlook"]["es"][: len(es)] = var, es
        self.head["fit"] += 1
        if self._horizons:
            self._horizons.install(self.block, self.window() if self.head["steps"] else None)


class Plan:
    """What the compiled pipeline needs to know of an engine, and the maker of its symbols' states."""

    def __init__(self, settings: Settings) -> None:
        self.settings, model = settings, settings.model
        variance, defaults = model.variance, model.defaults()
        law = np.zeros(model.distribution.law_size(settings.residual_count))
        sizes = {
            "constants": len(variance.constants(defaults, law)),
            "params": len(defaults),
            "mean": len(model.start_mean(defaults)),
            "state": len(variance.start(defaults, np.ones(2))),
            "law": len(law),
            "window": (settings.window, 1),
        }
        # Windows are most of a symbol's memory, and seven digits are plenty for a range or a volume.
        inputs = ("window_inputs", "f4", (settings.window, variance.inputs))
        self.horizons = Horizons(settings.horizons, model, settings.plain) if settings.horizons else None
        arrays = [(name, "f8", size) for name, size in sizes.items()]
        self.dtype = np.dtype([("head", SYMBOL), *arrays, inputs, *(self.horizons.fields if self.horizons else [])])
        self._zone, self._parts = zone_table(settings.zone), np.empty((MOST_PARTS, 3))
        self._fallback = [np.column_stack([each, each]) for each in fallback.tails(settings.tails)]

        self._record = plan = np.zeros((), PLAN)
        plan["step"], plan["mix"], plan["plain"] = variance.step_address, variance.mix_address, settings.plain
        plan["reported"], plan["inputs"] = len(variance.reported), variance.inputs
        plan["level_count"], plan["tail_count"] = len(settings.levels), len(settings.tails)
        plan["tails"][: len(settings.tails)] = settings.tails
        plan["tail_of_level"][: len(settings.levels)] = settings.tail_of_level
        plan["zone"], plan["parts"] = (self._zone.ctypes.data, self._zone.shape[1]), self._parts.ctypes.data
        plan["is_anchor"][: len(settings.tails)] = np.isin(settings.tails, ANCHORS)
        plan["rates"][: len(settings.tails)] = learning_rates(settings.tails)
        plan["per_level"], plan["has_zone"] = 2 * len(level_fields(settings)), settings.timezone is not None
        if settings.calendar:
            self._hours = trading_hours(settings.calendar)[0]
            plan["hours"] = self._hours.ctypes.data, self._hours.shape[1]
        self.row_memory = bytearray(8 * len(Fields(settings).places) + 8)
        self.row: Floats = np.frombuffer(self.row_memory)[:-1]
        plan["row"] = self.row.ctypes.data, len(self.row)
        for name in ARRAYS:
            assert self.dtype.fields
            plan[name] = self.dtype.fields[name][1], self.dtype[name].shape[0]
        if self.horizons:
            self.horizons.fill_plan(plan["horizons"], self.dtype, settings.tails, Fields(settings).first_of_horizons)
        self.address: int = plan.ctypes.data

        self._given = None
        if given := settings.given:
            running = model.start(given.params, given.scale * np.array([1.0, -1.0]))
            self._given = implied(settings, given.params, running, np.array(given.residuals))

    def new_symbol(self, name: str) -> SymbolState:
        symbol = SymbolState(name, aligned_zeros(self.dtype, SYMBOL.itemsize), self.horizons)
        head, outlook, count = symbol.head, symbol.head["outlook"], len(self.settings.tails)
        head["close"], head["due"], head["next_time"] = np.nan, self.settings.warm_up, NEVER
        head["figures"]["multiplier"] = 1.0
        outlook["spread"] = np.nan  # before any return there is nothing to forecast from
        outlook["var"][:count], outlook["es"][:count] = self._fallback
        if self.horizons:
            self.horizons.start(symbol.block, self.settings.tails)
        if self._given:
            symbol.install(*self._given)
            head["due"] = self.settings.warm_up if self.settings.refit_every else NOT_AGAIN
        return symbol
