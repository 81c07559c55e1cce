"""What a split implies, and warnings of one that seems to be missing, wrong or lost."""

import logging
import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from tickvar.arrays import Floats

log = logging.getLogger(__name__)

# In the log return. A split of 5 for 4 gives 0.22, and one of 2 for 1 gives 0.69.
JUMP, ADJUSTED_JUMP, SURE_JUMP = 0.2, 0.05, 0.6
USUAL_MOVES = 6
MAX_A_SYMBOL = 3


def splits_of(given: Any) -> Floats:
    """NaN for none, which 0 and 1 also mean."""
    return np.where((given == 0) | (given == 1), np.nan, given)


def adjustments_of(given: Any, splits: Any) -> Floats:
    """As `schema.normalised` gives them, for many bars. That of a bad split is bad too."""
    with np.errstate(over="ignore"):
        implied = 1 / splits_of(splits)
    return np.where(np.isnan(given) | (implied <= 0), implied, given)


def warn_of_lost_splits(names: Any, times: Any, splits: Any) -> None:
    """For bars that were rejected or left out."""
    for row in np.flatnonzero(splits_of(splits) > 0).tolist():
        place = f"{str(names[row])!r} at {pd.Timestamp(times[row], tz='UTC').isoformat()}"
        cure = "Unless an accepted bar has had it, give it with the next one"
        log.warning("%s: a split of %g was left out with its row. %s.", place, splits[row], cure)


class SplitWarnings:
    """Warns a few times a symbol, and at most `limit` times in all."""

    def __init__(self, limit: float) -> None:
        self._limit, self._counts, self._count = limit, Counter[str](), 0

    def see(self, name: str, time: int, close: float, given: float, split: float, value: float, usual: float) -> None:
        """`given` is the bar's own adjustment, `value` its log return, and `usual` the mean size of its symbol's."""
        said = _disagreement(given, split) or _jump(close, given, split, value, usual)
        if said and self._counts[name] < MAX_A_SYMBOL and self._count < self._limit:
            self._counts[name], self._count = self._counts[name] + 1, self._count + 1
            log.warning("%r at %s %s.", name, pd.Timestamp(time, tz="UTC").isoformat(), said)
            if self._count == self._limit:
                log.warning("Further jumps like splits are not listed.")


def _disagreement(adjustment: float, split: float) -> str | None:
    """Of an adjustment and a split, by more than a dividend would explain."""
    if not (adjustment > 0 and split > 0 and split != 1):
        return None
    if abs(math.log(adjustment) + math.log(split)) <= min(max(abs(math.log(split)) / 2, ADJUSTED_JUMP), JUMP):
        return None
    cure = f"The split alone implies {1 / split:.6g}: mend one, or leave the adjustment empty"
    return f"has a split of {split:g} and an adjustment of {adjustment:g}, which disagree. {cure}"


def _jump(close: float, adjustment: float, split: float, value: float, usual: float) -> str | None:
    is_implied = math.isnan(adjustment) and split > 0
    size, shift = abs(value), -math.log(split) if is_implied else math.log(adjustment) if adjustment > 0 else 0.0
    is_inverted = abs(value + 2 * shift) < size / 3 and size > max(ADJUSTED_JUMP, USUAL_MOVES * usual)
    if not (is_inverted or size > min(max(JUMP, USUAL_MOVES * usual), SURE_JUMP)) or abs(value + shift) > 700:
        return None
    field, given = ("split", split) if is_implied else ("adjustment", adjustment)
    if is_inverted:
        meaning = "is the new shares for each old one" if is_implied else "multiplies the previous close"
        said = f"so its {field} of {given:g} looks upside down. It {meaning}: give {1 / given:.6g}"
    elif shift:
        cure = "If the prices are adjusted already, give none" if is_implied else "Check that against the split's ratio"
        said = f"which its {field} of {given:g} does not explain. {cure}"
    else:
        ratio = round(math.exp(min(size, 700)), 1)
        kind = f"split of {ratio:g} to 1" if value < 0 else f"reverse split of 1 to {ratio:g}"
        said = (
            f"like an unadjusted {kind}. If it is one, give adjusted closes, or this bar a `split` or an `adjustment`"
        )
    return f"goes from {close / math.exp(value + shift):g} to {close:g}, {said}"
