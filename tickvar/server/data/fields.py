"""What the names of a row's fields say: its levels, horizons and violations."""

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from tickvar.evaluation.series import label_of
from tickvar.stream.rows import SIDES, suffix

Row = dict[str, Any]  # as in a Kafka message


class Track(NamedTuple):
    """One VaR that a row holds. A portfolio's has no side."""

    level: float
    side: str | None
    horizon: str | None

    @property
    def label(self) -> str:
        return label_of(*self)

    def field(self, figure: str) -> str:
        """
        >>> Track(0.975, "long", "5min").field("next_var"), Track(0.99, None, None).field("violation")
        ('next_var_long_97_5_5min', 'violation_99')
        """
        return "_".join(filter(None, [figure, self.side, suffix(self.level), self.horizon]))

    def of_horizon(self, name: str) -> str:
        return f"{name}_{self.horizon}" if self.horizon else name

    def counts(self, row: Row) -> tuple[int, int]:
        """Of the bars or windows that have been scored, and of the violations among them."""
        counts = (number_in(row, name) for name in (self.of_horizon("scored"), self.field("violation_count")))
        scored, violations = (int(each) if 0 < each < 2**53 else 0 for each in counts)
        return scored, min(violations, scored)

    @property
    def tail(self) -> float:
        return round(1 - self.level, 12)

    def loss(self, row: Row) -> float:
        result = number_in(row, self.of_horizon("log_return" if self.side else "pnl"))
        return result if self.side == "short" else -result


class Fields:
    def __init__(self, names: tuple[str, ...]) -> None:
        lines, self.names = "\n".join(names), names
        sides = SIDES if "symbol" in names else (None,)
        percents = re.findall(r"(?m)^next_var_(?:long_)?(\d\d(?:_\d{1,8})?)$", lines)
        self.levels = [round(float(each.replace("_", ".")) / 100, 10) for each in percents]
        if not self.levels:
            raise ValueError("it has no field such as next_var_long_99")
        horizons = [None, *re.findall(r"(?m)^scored_(\w+)$", lines)]
        self.tracks = [Track(level, side, horizon) for horizon in horizons for level in self.levels for side in sides]
        # A loss beyond a higher level is beyond the lowest too.
        self.flags = {each.field("violation"): each for each in self.tracks if each.level == min(self.levels)}
        self.first_vars = [each.field("next_var") for each in self.tracks[: len(sides)]]


fields_of = lru_cache(64)(Fields)


def number_in(row: Row, name: str) -> float:
    """NaN if it is null or absent."""
    value = row.get(name)
    return float(value) if isinstance(value, int | float) else math.nan
