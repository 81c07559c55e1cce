"""What a report needs of a replay, kept as it goes by."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from tickvar.arrays import Floats
from tickvar.calendars.timestamps import utc_index
from tickvar.filters.volatility.interface import VarianceState
from tickvar.filters.volatility.stochastic import DailyState
from tickvar.reporting.charts import colour, extremes_of_all, line, listed, over_time, titled
from tickvar.reporting.document import Chart, Table, number
from tickvar.stream.core import Core
from tickvar.stream.symbol import SymbolState

NOT_KEPT = r"(?:close$|fit$|violation_|next_es_|next_timestamp|scored_|next_var_.*[a-z]$)"
MAX_PIECES = 1000  # a paced replay brings a few rows at a time
SHOCKS = np.linspace(-5, 5, 81)


class Recorder:
    def __init__(self, core: Core) -> None:
        self.core = core
        self._pieces: list[pd.DataFrame] = []
        self._joined = 0
        self._fits: dict[str, list[tuple[int, Floats]]] = defaultdict(list)
        core.refits.on_adoption = lambda name, time, params: self._fits[name].append((time, params))

    def add(self, rows: pd.DataFrame) -> None:
        self._pieces.append(rows.loc[:, ~rows.columns.str.match(NOT_KEPT)].copy())
        if len(self._pieces) - self._joined > MAX_PIECES:
            self._pieces[self._joined :] = [pd.concat(self._pieces[self._joined :])]
            self._joined += 1

    def rows(self) -> pd.DataFrame:
        """All of them, once."""
        pieces, self._pieces = self._pieces, []
        return pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame()

    def blocks(self, name: str, buckets: int) -> list[Chart | Table]:
        """What only the engine knows of a symbol."""
        if name not in self.core.symbols:
            return []
        return [*self._news(self.core.symbols[name]), *(self._parameters(name, buckets) if self._fits[name] else [])]

    def _news(self, symbol: SymbolState) -> list[Chart]:
        now = VarianceState(symbol.model_state.state).variance
        if not (symbol.head.fit and now > 0):
            return []
        data = [line("", np.sqrt(news_impact(self.core, symbol) / now), colour(0), 2, x=listed(SHOCKS))]
        figure = titled(data, "surprise, in standard deviations", "next volatility ÷ present")
        return [Chart("News impact", figure, "What one more return would do to the model as it stood at the end.")]

    def _parameters(self, name: str, buckets: int) -> list[Chart | Table]:
        settings, fits = self.core.settings, self._fits[name]
        times = utc_index(np.array([time for time, _ in fits])).tz_convert(settings.zone)
        paths = dict(
            zip((each.name for each in settings.model.parameters), np.array([v for _, v in fits]).T, strict=True)
        )
        rows = [[key, *map(number, (path[0], path.min(), path.max(), path[-1]))] for key, path in paths.items()]
        table = Table(
            f"Parameters over {len(fits):,} fits", ("parameter", "first", "lowest", "highest", "last"), rows, wide=False
        )
        if len(fits) < 2:
            return [table]
        places = extremes_of_all(list(paths.values()), buckets // 20)
        data: list[dict[str, Any]] = []
        for index, (key, path) in enumerate(paths.items()):
            data.append(line(key, path[places], colour(index), visible=not index, showlegend=False))
        figure = over_time(times, places, data)
        choices = [{"label": key, "args": ["visible", [key == other for other in paths]]} for key in paths]
        figure["layout"]["updatemenus"] = [
            {"buttons": choices, "x": 0, "xanchor": "left", "y": 1.02, "yanchor": "bottom"}
        ]
        return [
            Chart("Parameters over the refits", figure, "Choose one. Leaps mean that the data pins it loosely."),
            table,
        ]


def news_impact(core: Core, symbol: SymbolState) -> Floats:
    """The variance that would follow each of SHOCKS, which are in standard deviations."""
    variance, own = core.settings.model.variance, symbol.model_state
    unknown, sigma = np.full((2, variance.inputs), np.nan), np.sqrt(VarianceState(own.state).variance)
    if variance.realized:  # the day's realized volatility is taken to be as forecast
        unknown[:] = np.exp(DailyState(own.state).forecast)
    paths = (
        variance.run(own.constants.copy(), own.state.copy(), np.array([shock * sigma, 0.0]), unknown)
        for shock in SHOCKS
    )
    return np.array([path.variances[1] for path in paths])
