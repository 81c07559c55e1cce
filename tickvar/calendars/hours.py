"""Regular hours: the parts of a market's day that are kept."""

import re

import numpy as np

from tickvar.arrays import Bools, Ints
from tickvar.calendars.exchanges import exchange
from tickvar.calendars.timezones import wall_clock
from tickvar.calendars.units import DAY, DAY_MINUTES, MINUTE
from tickvar.errors import InputError

BY_CALENDAR = "calendar"


class Hours:
    """Such as `09:30-11:30,13:00-15:00`, where each part holds its start and not its end; or `calendar`."""

    def __init__(self, text: str) -> None:
        self.needs_calendar = text.strip().lower() == BY_CALENDAR
        self._minutes = np.full(DAY_MINUTES, self.needs_calendar)
        clock = r"\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)\s*"
        for part in () if self.needs_calendar else text.split(","):
            if not (match := re.fullmatch(f"{clock}-{clock}", part)):
                cure = f"Give the market's own hours, such as 09:30-16:00, or the word {BY_CALENDAR}"
                raise InputError(f"--regular-hours is {text!r}. {cure}.")
            start, end = (60 * int(match[k]) + int(match[k + 1]) for k in (1, 3))
            self._minutes[np.arange(start, end if end > start else end + DAY_MINUTES) % DAY_MINUTES] = True

    def hold(self, times: Ints, zone: str, calendar: str | None) -> Bools:
        """With a calendar, a holiday has no hours, and a half day's end as much earlier as the exchange's do."""
        wall = wall_clock(times, zone)
        inside: Bools = self._minutes[wall // MINUTE % DAY_MINUTES]
        if not calendar:
            return inside
        _, periods, (opens, closes), shortened = exchange(calendar)
        is_listed = (opens[0] <= times) & (times < opens[-1])
        if self.needs_calendar:
            return np.asarray(is_listed & (times < periods.closes[periods.opens.searchsorted(times, "right") - 1]))
        last, midnight = (opens.searchsorted(times, "right") - 1).clip(0, len(opens) - 2), times - wall % DAY
        has_traded = closes[last] > midnight
        moved = wall + shortened[last] * (has_traded & (times >= closes[last]))
        is_kept = (has_traded | (opens[last + 1] < midnight + DAY)) & self._minutes[moved // MINUTE % DAY_MINUTES]
        return np.asarray(inside & (is_kept | ~is_listed))

    def are_over(self, time: int, zone: str, calendar: str | None) -> bool:
        """Whether none of them is left of the market's day that holds `time`."""
        wall = int(wall_clock(np.array([time]), zone)[0])
        rest = time + MINUTE * np.arange(DAY_MINUTES - wall % DAY // MINUTE)
        return not self.hold(rest, zone, calendar).any()
