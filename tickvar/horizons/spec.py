"""Horizons as users spell them."""

import re
from collections.abc import Sequence

from tickvar.calendars.durations import duration, spelled
from tickvar.calendars.units import DAILY, DAY, SECOND
from tickvar.errors import InputError
from tickvar.horizons.records import MAX_HORIZONS, TO_CLOSE
from tickvar.models.forecasting import multistep_kernel
from tickvar.models.model import Model

LONGEST, MAX_SESSIONS = 31 * DAY, 25
SESSIONS = re.compile(r"(\d{1,6}) ?sessions?")


def length_of(horizon: str) -> int:
    """In nanoseconds; or TO_CLOSE; or a number of sessions, negated."""
    if sessions := SESSIONS.fullmatch(horizon):
        return -int(sessions[1])
    return TO_CLOSE if horizon == "close" else duration("A horizon", horizon)


def _name(given: object) -> str:
    text = str(given).strip()
    if text.lower() == "close":
        return "close"
    if sessions := SESSIONS.fullmatch(text.lower()):
        if not 1 <= (count := int(sessions[1])) <= MAX_SESSIONS:
            raise InputError(f"The horizon {text} is out of range. Give from 1 to {MAX_SESSIONS} sessions.")
        return f"{count}session{'s' * (count > 1)}"
    try:
        length = length_of(text)
    except InputError:
        cure = "Give close, a length such as 30min or 1h, or trading days such as 10sessions"
        raise InputError(f"There is no horizon {given!r}. {cure}.") from None
    if not SECOND <= length <= LONGEST or length % SECOND:
        raise InputError(f"The horizon {text} is out of range. Give whole seconds, from 1s to {spelled(LONGEST)}.")
    return text if re.fullmatch(r"[1-9][0-9]*(s|min|h|d)", text) else spelled(length)


def horizon_names(given: Sequence[str] | str, model: Model) -> tuple[str, ...]:
    """Check a user's horizons, and spell them as they end the names of fields.

    >>> horizon_names("5m, 1.5h,60min,Close,1sessions", Model.named("garch", None, "zero"))
    ('5min', '90min', '60min', 'close', '1session')
    """
    if not isinstance(given, str | Sequence):
        raise InputError(f"horizons is {given!r}. Give lengths as text, such as ('5min', '30min', 'close').")
    found: dict[int, str] = {}
    for each in given.split(",") if given and isinstance(given, str) else given:
        name = _name(each)
        if (length := length_of(name)) in found:
            raise InputError(f"The horizons {found[length]} and {str(each).strip()} are the same. Keep one.")
        found[length] = name
    if len(found) > MAX_HORIZONS:
        raise InputError(f"There are {len(found)} horizons. Give at most {MAX_HORIZONS}.")
    if found:
        multistep_kernel(model)
    return tuple(found.values())


def unfit_reason(horizon: str, bar: int, whose: str) -> str | None:
    """Why bars of this length cannot have that horizon, if they cannot."""
    if horizon == "close" and bar >= DAILY:
        return f"The horizon close needs bars within the day, and {whose} are {spelled(bar)} long. Give 1session."
    if length_of(horizon) < 0 and bar > DAY:
        return f"The horizon {horizon} needs bars of at most a day, and {whose} are {spelled(bar)} long. Give days."
    if 0 < length_of(horizon) < bar:
        return f"The horizon {horizon} is shorter than {whose}, which are {spelled(bar)} long. Give a longer one."
    return None


def in_calendar_days(horizon: str) -> int:
    """Its days, if on daily bars it could be taken for that many trading days; and else 0."""
    days, rest = divmod(length_of(horizon), DAY)
    return days if days > 1 and days % 7 and not rest else 0


def check_bar_length(names: Sequence[str], bar: int) -> None:
    for name in names:
        if reason := unfit_reason(name, bar, "the bars of --bar"):
            raise InputError(reason)
