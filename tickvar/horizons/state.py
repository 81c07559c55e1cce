"""An engine's horizons: their layout, and their part of each symbol's state."""

from typing import Any, NamedTuple

import numpy as np

from tickvar.arrays import Floats
from tickvar.calendars.units import DAILY, DAY, HOUR
from tickvar.filters import warmup
from tickvar.filters.layout import EngineLayout
from tickvar.filters.symbol import Symbol
from tickvar.filters.tails.calibration import ANCHORS
from tickvar.filters.volatility.interface import ModelState
from tickvar.horizons.records import TO_CLOSE, Horizon, HorizonLayout, SharedByHorizons
from tickvar.horizons.spec import MAX_SESSIONS, in_calendar_days, length_of, unfit_reason
from tickvar.horizons.term_structure import NEAR, STEPS
from tickvar.horizons.update import update_horizons
from tickvar.jit import function_handle, handle_of
from tickvar.models import forecasting
from tickvar.models.distributions.normal import Normal
from tickvar.models.forecasting import Multistep, multistep_kernel
from tickvar.models.model import Model
from tickvar.models.parameters import Params

OUTER_TERM = 0.06  # where calibration starts at 99.9%: too few windows break that for it to learn much


class _Implied(NamedTuple):
    made: Multistep
    response: Floats
    is_linear: bool


class Horizons:
    def __init__(self, names: tuple[str, ...], model: Model, tails: Floats, plain: bool) -> None:
        self.names, self._model, self._tails = names, model, tails
        self._given: _Implied | None = None
        lengths = [length_of(name) for name in names]
        self._max_gap = min(DAILY - 1 if length == TO_CLOSE else length if length > 0 else DAY for length in lengths)
        self._in_days = [name for name in names if in_calendar_days(name)]  # until they have been warned of
        # This also compiles what a refit will need, so that no bar waits for that.
        implied = self._implied(model.defaults(), model.start(model.defaults(), np.array([1.0, -1.0])), None)
        self.symbol_parts: list[Any] = [
            ("shared", SharedByHorizons.dtype),
            ("horizons", Horizon.dtype, len(names)),
            ("coefficients", "f8", len(implied.made.coefficients)),
        ]
        self._block = HorizonLayout.blank()
        self._layout = own = HorizonLayout(self._block)
        own.multistep, own.lengths[: len(lengths)] = function_handle(multistep_kernel(model)), lengths
        own.reach = max(
            length if length > 0 else DAY if length == TO_CLOSE else -length * DAY + HOUR for length in lengths
        )
        own.counts_sessions = min(lengths) < 0
        own.anchor = int(np.argmax(tails == ANCHORS[0]))
        # A model's sums tend to the normal. Real ones keep heavy tails, as volatility moves more than any model says.
        normal = [each[:, 0] for each in Normal().var_and_es(tails, {})]
        own.limit[:, : len(tails)] = normal if plain else warmup.tails(tails)

    def join(self, layout: EngineLayout, engine_block: np.dtype[Any], symbol_block: np.dtype[Any]) -> None:
        layout.update_horizons, layout.horizons = function_handle(update_horizons), handle_of(self._block)
        own = self._layout
        own.rows.locate(engine_block, "row", "horizons")
        own.row_levels.locate(engine_block, "row", "horizon_levels")
        for name, *_ in self.symbol_parts:
            getattr(own, name).locate(symbol_block, name)

    def start(self, block: Any) -> None:
        for horizon in map(Horizon, block["horizons"]):
            horizon.risk.calibration.by_side[np.flatnonzero(self._tails == ANCHORS[-1])] = OUTER_TERM

    def always_fit(self, block: Any) -> bool:
        """Whether a symbol has had two bars so close together that every horizon suits it for good."""
        gap = SharedByHorizons(block["shared"]).shortest_gap
        return 0 < gap <= self._max_gap and not (self._in_days and gap >= DAILY)

    def warnings(self, name: str, head: Symbol) -> list[str]:
        """Of horizons in calendar days, on daily bars that skip some. Each is given once."""
        if not self._in_days or head.sessions.bar != DAY or head.bars < 4 or head.sessions.gaps.max() <= DAY:
            return []
        counts, self._in_days = {each: in_calendar_days(each) for each in self._in_days}, []
        return [
            f"The horizon {horizon} is {days} calendar days, or about {days * 5 / 7:.0f} of the daily bars of {name!r}."
            f" For trading days, give {min(days, MAX_SESSIONS)}sessions."
            for horizon, days in counts.items()
        ]

    def unfit_reason(self, name: str, block: Any) -> str | None:
        """Why a symbol's bars, as far as they have shown their length, cannot have one of the horizons."""
        unfit = block["horizons"]["unfit"].tolist()
        if not any(unfit):
            return None
        return unfit_reason(self.names[unfit.index(1)], Symbol(block["head"]).sessions.bar, f"the bars of {name!r}")

    def install(self, block: Any, params: Params, model_state: ModelState, window: Floats | None) -> None:
        """Put in what new parameters imply for the steps ahead. With no window, they are the given ones."""
        if window is None:
            implied = self._given = self._given or self._implied(params, model_state, None)
        else:
            implied = self._implied(params, model_state, window)
        own, made = SharedByHorizons(block["shared"]).term_structure, implied.made
        block["coefficients"], own.convexity = made.coefficients, made.convexity
        own.cumulative_response = made.cumulative_response[::-1]
        own.response, own.is_linear = implied.response, implied.is_linear

    def _implied(self, params: Params, model_state: ModelState, window: Floats | None) -> _Implied:
        made = forecasting.prepare(self._model, params, STEPS, window)
        response = forecasting.response(self._model, made, model_state.state, model_state.constants)
        far = np.append(response, np.zeros(NEAR))[NEAR - 1 : -1]
        return _Implied(made, far / far[0] if far[0] else np.zeros(STEPS), self._model.variance.is_linear(params))
