"""When the feed's latest bars ended, and when its next are due: what tells a feed that has stopped from a closure."""

from collections.abc import Iterator

import numpy as np
from prometheus_client.core import Metric

from tickvar.calendars.units import DAILY, NAT
from tickvar.stream.core import Core
from tickvar.stream.metrics import family
from tickvar.stream.symbol_arrays import symbol_arrays


def feed_times(core: Core) -> Iterator[Metric]:
    """It needs no lock, and is cheap enough for /metrics/health, which is scraped every second.

    Only the symbols that had the latest bar say when the next is due, and the time is their median. So neither a symbol
    that was delisted nor a few that are wrongly expected after the close make the feed look late. Daily bars have no
    say, since the hour at which they are sent is unknown.
    """
    arrays = symbol_arrays(core)
    start, following, bar = arrays["time"], arrays["next_time"], arrays["sessions.bar"]
    is_intraday = (following != NAT) & (bar < DAILY)
    bar = bar[is_intraday]
    end, due = start[is_intraday] + bar, following[is_intraday] + bar
    latest = end.max(initial=NAT)
    due = np.sort(due[end + bar > latest])
    ends = [([], latest / 1e9)] if len(due) else list[tuple[list[str], float]]()
    yield family("latest_bar_end_seconds", "The epoch time at which the latest intraday bar ended.", [], ends)
    meaning = "The epoch time by which half of the symbols that had that bar should have ended another."
    yield family("next_bar_due_seconds", meaning, [], (([], due[(len(due) - 1) // 2] / 1e9) for _ in ends))
