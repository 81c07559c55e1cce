"""Learning a model's calibration from a symbol's window, which has seasonally adjusted returns and no timestamps.

The window is made into evenly spaced bars, and a stand-in takes them through the usual pipeline with every seasonal
factor at 1. A window is short beside a symbol's history, and tells nothing of the time of day. So

    new calibration = the symbol's own + (a stand-in's under the new model − a stand-in's under the old)

in which the window's own luck cancels. Where there is nothing old, as for a new horizon, that is the stand-in's alone.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tickvar.arrays import Floats
from tickvar.bars.instruments import Instruments
from tickvar.bars.schema import BAR_FIELDS
from tickvar.calendars.units import DAY, MINUTE
from tickvar.filters.pipeline import advance_many
from tickvar.filters.seasonality import FIRST
from tickvar.filters.tails.correction import FIRST_MEAN, MAX_TRUST, MEANS
from tickvar.filters.volatility.interface import RangeInputs
from tickvar.horizons.records import SharedByHorizons
from tickvar.stream.layout import Layout
from tickvar.stream.settings import Settings
from tickvar.stream.symbol import NO_REFIT, SymbolState

MAX_BARS, MAX_SPAN = 20_000, 200 * 365 * DAY
SURE = 1e150  # as a count of observations, which no bar can outweigh
# The correction's features that are measured against the model's VaR, and that the window shows as they were.
OF_RETURNS = [FIRST_MEAN + j for j, name in enumerate(MEANS) if not name.startswith(("wick", "closure", "position"))]


class Relearner:
    def __init__(self, settings: Settings) -> None:
        self._layout = Layout(replace(settings, instruments=Instruments(), announcements=None, given=None))

    def stand_in(self, symbol: SymbolState, bars: int = MAX_BARS) -> SymbolState:
        """One that has had so many of the window's last bars, under the symbol's parameters or else in warm-up."""
        layout, bar = self._layout, symbol.head.sessions.bar or MINUTE
        window = symbol.window()[-min(bars, MAX_BARS, MAX_SPAN // bar) :]
        own = layout.new_symbol(symbol.name)
        own.head.undo_until = NO_REFIT  # so that no long bar is taken for a leap in time
        if symbol.head.fit and len(window):
            self._start_model(own, symbol, window[:, 0].copy())
        seasonality = own.head.seasonality
        for table in ("by_hour", "wide", "narrow", "minutes"):
            getattr(seasonality, table)[:] = SURE
        if size := np.abs(window[:, 0]).sum() / max(np.count_nonzero(window[:, 0]), 1):
            seasonality.seen, seasonality.mean_profile, seasonality.mean_hourly = FIRST, 1.0, 1.0
            seasonality.fast = seasonality.medium = seasonality.slow = size
        count = len(window) + 1
        rows, statuses = np.empty((len(layout.fields.columns), count), np.int64), np.empty(count, np.int64)
        handles, times = np.full(count, own.handle), bar * np.arange(1, count + 1)
        advance_many(layout.handle, handles, times, self._bars(window), 0, False, rows, statuses)
        return own

    def _start_model(self, own: SymbolState, symbol: SymbolState, returns: Floats) -> None:
        model, params = self._layout.settings.model, symbol.params
        start = model.start(params, model.shocks(params, returns))
        for array, values in zip(own.model_state, start._replace(distribution=symbol.model_state[-1]), strict=True):
            array[:] = values
        own.block["params"], own.block["head"]["predictive"] = (
            symbol.block["params"],
            symbol.block["head"]["predictive"],
        )
        own.head.fit, own.head.fitted_steps = 1, min(symbol.head.fitted_steps, 1)
        if self._layout.horizons:
            own.block["coefficients"] = symbol.block["coefficients"]
            own.block["shared"]["term_structure"] = symbol.block["shared"]["term_structure"]
            structure = SharedByHorizons(own.block["shared"]).term_structure
            structure.steps = structure.count = 0

    def _bars(self, window: Floats) -> Floats:
        values, variance = np.full((len(BAR_FIELDS), len(window) + 1), np.nan), self._layout.settings.model.variance
        bars = dict(zip(BAR_FIELDS, values, strict=True))
        bars["close"][:] = np.exp(np.append(0.0, window[:, 0].cumsum()))
        if variance.reads is RangeInputs:
            bars["high"][1:], bars["low"][1:] = bars["close"][1:] * np.exp(window[:, 1:3].T)
            bars["volume"][1:] = window[:, 3] ** 2
        elif variance.realized:
            bars["realized"][1:] = window[:, 1] ** 2
        return values


def shift_calibration(own: Any, new: Any, old: Any) -> None:
    """Move a `Calibration` by as much as the new model's stand-in differs from the old one's."""
    own["by_side"] += new["by_side"] - old["by_side"]
    own["by_bucket"] += _level(new["by_bucket"]) - _level(old["by_bucket"])
    own["slopes"][:, 0] += new["slopes"][:, 0] - old["slopes"][:, 0]  # the feature is the model's volatility
    own["typical"][0] += new["typical"][0] - old["typical"][0]
    own["es_multiplier"] = (1 + own["es_multiplier"]) * (1 + new["es_multiplier"]) / (1 + old["es_multiplier"]) - 1
    own["body"] = new["body"]
    if not own["seen"]:
        own["seen"], own["zero_share"], own["typical"][0] = new["seen"], new["zero_share"], new["typical"][0]


def _level(by_bucket: Floats) -> Any:
    return by_bucket.sum(axis=0) / max(by_bucket.any(axis=1).sum(), 1)


def shift_correction(own: Any, new: Any, old: Any) -> None:
    """Likewise a `Correction`."""
    if own["stage"] != new["stage"]:
        own["stage"], own["learned"], own["by_side"] = new["stage"], new["learned"], old["by_side"]
    own["by_side"] += new["by_side"] - old["by_side"]
    own["trust"] = np.clip(own["trust"] + new["trust"] - old["trust"], 0, MAX_TRUST)
    for name in ("typical", "slopes"):
        own[name][..., OF_RETURNS] += (new[name] - old[name])[..., OF_RETURNS]
    own["running"][OF_RETURNS] = new["running"][OF_RETURNS]


def shift_horizon(own: Any, new: Any, old: Any) -> None:
    """Likewise a `Horizon`."""
    own["unfit"], risk = new["unfit"], own["risk"]
    risk["size"] += new["risk"]["size"] - old["risk"]["size"]
    risk["seen"] = max(risk["seen"], new["risk"]["seen"])
    shift_calibration(risk["calibration"], new["risk"]["calibration"], old["risk"]["calibration"])
