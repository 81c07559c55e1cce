"""Jumps that look like a split with no adjustment, or with a wrong one."""

import logging
import math
from collections import Counter

import pandas as pd

log = logging.getLogger(__name__)

# In the log return. A split of 5 for 4 gives 0.22, and one of 2 for 1 gives 0.69.
JUMP, ADJUSTED_JUMP, SURE_JUMP = 0.2, 0.05, 0.6
USUAL_MOVES = 6
MAX_A_SYMBOL = 3


class SplitWarnings:
    """Warns a few times a symbol, and at most `limit` times in all."""

    def __init__(self, limit: float) -> None:
        self._limit, self._counts, self._count = limit, Counter[str](), 0

    def see(self, name: str, time: int, close: float, adjustment: float, value: float, usual: float) -> None:
        """`value` is the bar's log return, and `usual` the mean size of its symbol's others."""
        size, shift = abs(value), 0.0 if math.isnan(adjustment) else math.log(adjustment)
        is_inverted = abs(value + 2 * shift) < size / 3 and size > max(ADJUSTED_JUMP, USUAL_MOVES * usual)
        if not (is_inverted or size > min(max(JUMP, USUAL_MOVES * usual), SURE_JUMP)) or abs(value + shift) > 700:
            return
        ratio, timestamp = math.exp(min(size, 700)), pd.Timestamp(time, tz="UTC").isoformat()
        move = f"{name!r} at {timestamp} goes from {close / math.exp(value + shift):g} to {close:g}"
        if is_inverted:
            cure = f"It multiplies the previous close: give {1 / adjustment:.6g}"
            said = f"so its adjustment of {adjustment:g} looks upside down. {cure}"
        elif shift:
            said = f"which its adjustment of {adjustment:g} does not explain. Check that against the split's ratio"
        else:
            split = f"split of {round(ratio, 1):g} to 1" if value < 0 else f"reverse split of 1 to {round(ratio, 1):g}"
            said = f"like an unadjusted {split}. If it is one, give adjusted closes or an adjustment"
        if self._counts[name] < MAX_A_SYMBOL and self._count < self._limit:
            self._counts[name], self._count = self._counts[name] + 1, self._count + 1
            log.warning("%s, %s.", move, said)
            if self._count == self._limit:
                log.warning("Further jumps like splits are not listed.")
