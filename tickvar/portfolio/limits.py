"""The limits in force: what each measures, and how it stands."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from copy import copy
from typing import Any, NamedTuple, Self

from tickvar.errors import InputError
from tickvar.portfolio.config import FIRST_LEVEL, PortfolioConfig
from tickvar.portfolio.fields import FieldNames
from tickvar.portfolio.input.limits import Limit
from tickvar.portfolio.kernels import records as at
from tickvar.portfolio.kernels.records import BREACHED, LimitCheck

STAGES = ("clear", "warning", "breached")
OF_LEVELS = {"next_var": at.NEXT_VAR, "next_es": at.NEXT_ES, "var": at.VAR, "es": at.ES}


class Standing(NamedTuple):
    """What a limit carries over a restart."""

    portfolio: str
    measure: str
    stage: int
    breaches: int


class Limits:
    """`checks` has a record for each of `given`. One that was withdrawn while breached stays, at infinity, to clear."""

    def __init__(self, config: PortfolioConfig, names: FieldNames, before: Iterable[Standing] = ()) -> None:
        measures = {"gross": (at.GROSS, 0, 0), "net": (at.NET, 0, 0), "day_loss": (at.DAY_LOSS, 0, 0)}
        measures |= {"worst_scenario_pnl": (at.WORST_SCENARIO, 0, 0)} if config.scenarios else {}
        for figure, kind in OF_LEVELS.items():
            measures |= {f"{figure}_{ending}": (kind, horizon, level) for ending, horizon, level in names.figures}
        given = (
            each._replace(measure=names.first_var) if each.measure == FIRST_LEVEL else each for each in config.limits
        )
        self.given = list({each[:3]: each for each in given}.values())
        for limit in (each for each in self.given if each.measure not in measures):
            raise InputError(f"{limit.place}: the rows have no {limit.measure}. {_cure(limit.measure, config, names)}.")
        old = _by_rank(before)
        for key in old.keys() - _by_rank(self.given).keys():
            if old[key].stage == BREACHED and old[key].measure in measures:
                self.given.append(Limit(key[0], key[1], math.inf))
        self.checks = LimitCheck.blank(len(self.given))
        for number, (key, limit) in enumerate(_by_rank(self.given).items()):
            check = LimitCheck(self.checks[number])
            check.number, check.amount, check.warn_at = number, limit.amount, limit.warn_at or math.inf
            check.measure, check.horizon, check.level = measures[limit.measure]
            check.stage, check.breaches = old[key][2:] if key in old else (at.CLEAR, 0)

    def for_trial(self) -> Self:
        """A copy, in which a limit on the VaR or ES in force looks at those that will be."""
        twin = copy(self)
        twin.checks = self.checks.copy()
        for booked, coming in ((at.VAR, at.NEXT_VAR), (at.ES, at.NEXT_ES)):
            twin.checks["measure"][twin.checks["measure"] == booked] = coming
        return twin

    def standings(self) -> list[Standing]:
        pairs = zip(self.given, self.checks[["stage", "breaches"]].tolist(), strict=True)
        return [Standing(*limit[:2], *own) for limit, own in pairs if limit.amount < math.inf or own[0] == BREACHED]


def _by_rank(limits: Iterable[Any]) -> dict[tuple[str, str, int], Any]:
    """A limit whose amount is changed is still the first, or the second, on its portfolio's measure."""
    counts, found = Counter[tuple[str, str]](), {}
    for each in limits:
        counts[each[:2]] += 1
        found[each.portfolio, each.measure, counts[each[:2]]] = each
    return found


def _cure(measure: str, config: PortfolioConfig, names: FieldNames) -> str:
    if not (parts := re.fullmatch(r"\D+_(\d+(?:_\d+)?)(?:_(\w+))?", measure)):
        return "Give --scenarios"
    if parts[1] not in names.levels:
        return f"Add {float(parts[1].replace('_', '.')) / 100:.10g} to --levels"
    return f"Add {parts[2]} to --horizons" + f", or choose from {', '.join(config.horizons)}" * bool(config.horizons)
