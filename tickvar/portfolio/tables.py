"""What the kernel gave, as tables."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tickvar.arrays import Ints
from tickvar.calendars.timestamps import utc_index
from tickvar.portfolio.config import PortfolioConfig
from tickvar.portfolio.fields import FieldNames
from tickvar.portfolio.input.limits import Limit
from tickvar.portfolio.kernels.records import AHEAD, BOOKED, STALE, STATUSES, WORST_SCENARIO, OutputBuffers

EVENTS = ("cleared", "warning", "breached")
KINDS = ("position", "rate")


class Labels(NamedTuple):
    """What the kernel's numbers stand for."""

    config: PortfolioConfig
    names: FieldNames
    portfolios: list[str]
    symbols: list[str]
    limits: list[Limit]


def named(names: Sequence[str], places: Ints) -> Any:
    """Empty at the place -1."""
    return pd.array(np.array([*names, ""], object)[places], "str")


def limit_columns(records: Any, limits: list[Limit]) -> dict[str, Any]:
    """Of each portfolio's most used limit."""
    return {
        "limit": np.where(np.isinf(records["limit"]), np.nan, records["limit"]),
        "utilisation": records["utilisation"],
        "breached": records["breached"] > 0,
        "limit_measure": named([each.measure for each in limits], records["most_used"]),
        "partial": records["is_partial"] > 0,
    }


def scenario_columns(records: Any, config: PortfolioConfig) -> dict[str, Any]:
    """A worst that leaves a position or a scenario out is unknown."""
    is_known = records["is_worst_partial"] == 0
    worst = named([*config.scenarios], np.where(is_known, records["worst_scenario"], -1))
    columns = {"worst_scenario": worst, "worst_scenario_pnl": np.where(is_known, records["worst_pnl"], np.nan)}
    return columns if config.scenarios else {}


class Tables:
    """What some timestamps gave. A table is made when it is first asked for."""

    def __init__(self, output: OutputBuffers, counts: tuple[int, int], labels: Labels) -> None:
        self._output, self._labels, self._names, count = output, labels, labels.names, counts[0]
        self._risks: Any = output.risks[:count]
        self._records, self._origins, self._events = (
            output.portfolios[:count],
            output.origins[:count],
            output.events[: counts[1]],
        )
        stale = self._origins[self._records["counts"][:, STALE] > 0, 0].tolist()
        self.with_stale = [
            labels.portfolios[number] for number in stale
        ]  # the portfolio of each row with a stale symbol
        self.has_events = counts[1] > 0

    def _heading(self, times: Ints, numbers: Ints) -> dict[str, Any]:
        return {"timestamp": utc_index(times.copy()), "portfolio": named(self._labels.portfolios, numbers)}

    @cached_property
    def rows(self) -> pd.DataFrame:
        kept, names, config = self._records, self._names, self._labels.config
        columns = self._heading(kept["time"], self._origins[:, 0]) | {"ready": kept["ready"] > 0}
        for horizon, ending in enumerate(names.endings):
            risks = self._risks[:, horizon]
            columns |= {f"pnl{ending}": risks["pnl"][:, 0], f"scored{ending}": risks["scored"][:, 0]}
            for name, level in names.levels.items():
                own = risks[:, level]
                figures = {"var": own["var"], "es": own["es"], "violation": own["violation"] > 0}
                figures |= {"violation_count": own["violations"]} | {key: own[key] for key in ("next_var", "next_es")}
                columns |= {f"{figure}_{name}{ending}": values for figure, values in figures.items()}
        columns |= {name: kept[name] for name in ("gross", "net", "positions")}
        columns |= {status: kept["counts"][:, index] for index, status in enumerate(STATUSES) if index}
        columns |= limit_columns(kept, self._labels.limits) | {"warming": kept["warming"]}
        columns |= {"day_loss": np.where(kept["is_day_partial"], np.nan, kept["day_loss"])} | scenario_columns(
            kept, config
        )
        if config.roll_up:
            columns["parent"] = named(self._labels.portfolios, kept["parent"])
            for ending, horizon, level in names.figures:
                own = self._risks[:, horizon, level]
                for figure in ("var", "es"):
                    columns[f"part_{figure}_{ending}"] = np.where(kept["parent"] < 0, np.nan, own[f"part_{figure}"])
        return pd.DataFrame(columns)

    @cached_property
    def contributions(self) -> pd.DataFrame:
        chosen, config = np.repeat(np.arange(len(self._records)), self._origins[:, 1]), self._labels.config
        held, parts = self._output.holdings[: len(chosen)], np.asarray(self._output.contributions[: len(chosen)])
        columns = self._heading(self._records["time"][chosen], self._origins[chosen, 0])
        columns |= {"symbol": named(self._labels.symbols, held["slot"]), "status": named(STATUSES, held["status"])}
        columns |= {"value": held["value"], "pnl": held["pnl"]}
        ahead = [(ending, parts[:, AHEAD + horizon, level]) for ending, horizon, level in self._names.figures]
        booked = [(name, parts[:, BOOKED, level]) for name, level in self._names.levels.items()]
        for start, views in (("", booked), ("next_", ahead)):
            columns |= {f"{start}{figure}_{ending}": own[figure] for ending, own in views for figure in ("var", "es")}
        columns |= {
            f"{kind}_var_{ending}": own[kind] for kind in ("standalone", "incremental") for ending, own in ahead
        }
        if config.base_currency:
            columns |= {"kind": named(KINDS, held["is_rate"]), "exposure": held["at_risk"]}
        if config.scenarios:
            columns["worst_scenario_pnl"] = held["worst_pnl"]
        return pd.DataFrame(columns)

    @cached_property
    def events(self) -> pd.DataFrame:
        events = self._events
        limits = np.where(np.isinf(events["amount"]), np.nan, events["amount"])
        levels = np.where(events["measure"] < WORST_SCENARIO, np.array(self._names.rising)[events["level"]], np.nan)
        columns = self._heading(events["time"], events["portfolio"])
        columns |= {"event": named(EVENTS, events["event"]), "ready": events["ready"] > 0, "level": levels}
        columns |= {"var": events["value"], "limit": limits, "utilisation": events["value"] / limits}
        measures = named([each.measure for each in self._labels.limits], events["number"])
        return pd.DataFrame(columns | {"measure": measures, "partial": events["is_partial"] > 0})
