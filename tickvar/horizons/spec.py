"""Horizons as users spell them."""

import re
from collections.abc import Sequence

from tickvar.calendars.durations import duration, spelled
from tickvar.calendars.units import DAILY, DAY, SECOND
from tickvar.errors import InputError
from tickvar.horizons.records import MAX_HORIZONS, TO_CLOSE
from tickvar.models.forecasting import multistep_kernel
from tickvar.models.model import Model

LONGEST = 31 * DAY


def length_of(horizon: str) -> int:
    return TO_CLOSE if horizon == "close" else duration("A horizon", horizon)


def horizon_names(given: Sequence[str] | str, model: Model) -> tuple[str, ...]:
    """Check a user's horizons, and spell them as they end the names of fields.

    >>> horizon_names("5m, 1.5h,60min,Close", Model.named("garch", None, "zero"))
    ('5min', '90min', '60min', 'close')
    """
    if not isinstance(given, str | Sequence):
        raise InputError(f"horizons is {given!r}. Give lengths as text, such as ('5min', '30min', 'close').")
    found: dict[int, str] = {}
    for each in given.split(",") if given and isinstance(given, str) else given:
        text = "close" if str(each).strip().lower() == "close" else str(each).strip()
        try:
            length = length_of(text)
        except InputError:
            raise InputError(f"There is no horizon {each!r}. Give close, or a length such as 30min or 1h.") from None
        if text != "close" and (not SECOND <= length <= LONGEST or length % SECOND):
            raise InputError(f"The horizon {text} is out of range. Give whole seconds, from 1s to {spelled(LONGEST)}.")
        if length in found:
            raise InputError(f"The horizons {found[length]} and {text} are the same. Keep one.")
        found[length] = text if re.fullmatch(r"close|[1-9][0-9]*(s|min|h|d)", text) else spelled(length)
    if len(found) > MAX_HORIZONS:
        raise InputError(f"There are {len(found)} horizons. Give at most {MAX_HORIZONS}.")
    if found:
        multistep_kernel(model)
    return tuple(found.values())


def unfit_reason(horizon: str, bar: int, whose: str) -> str | None:
    """Why bars of this length cannot have that horizon, if they cannot."""
    if horizon == "close" and bar >= DAILY:
        return f"The horizon close needs bars within the day, and {whose} are {spelled(bar)} long. Give one such as 7d."
    if horizon != "close" and length_of(horizon) < bar:
        return f"The horizon {horizon} is shorter than {whose}, which are {spelled(bar)} long. Give a longer one."
    return None


def check_bar_length(names: Sequence[str], bar: int) -> None:
    for name in names:
        if reason := unfit_reason(name, bar, "the bars of --bar"):
            raise InputError(reason)
