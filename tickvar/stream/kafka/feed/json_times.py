"""The usual forms of timestamp, compiled: `messages.timestamp_of` reads the rest, and is what these must equal."""

from typing import Any

from tickvar.arrays import Bools, Ints
from tickvar.calendars.timestamps import LATEST
from tickvar.calendars.units import MINUTE, NAT
from tickvar.jit import entry, inner_kernel
from tickvar.stream.kafka.feed.json_tokens import COLON, LOWER, MINUS, NINE, PLUS, POINT, QUOTE, SPACE, ZERO, T, Z, at

SECOND = 10**9
FIRST_YEAR, LAST_YEAR = 1980, 2199  # in these, every zone changes its clocks on a whole minute


@inner_kernel
def _digits(data: Any, place: int, count: int, end: int) -> int:
    """The number that so many digits make, or -1."""
    number = 0
    for each in range(place, place + count):
        byte = at(data, each, end)
        if not ZERO <= byte <= NINE:
            return -1
        number = number * 10 + byte - ZERO
    return number


@inner_kernel
def _epoch(data: Any, start: int, end: int) -> int:
    """A whole number, in the unit that its size shows. One that might be a date such as 202403010930 is left."""
    size = end - start
    if not 9 <= size <= 19 or not ZERO < at(data, start, end) < (NINE if size == 19 else NINE + 1):
        return NAT
    if (size == 12 or size == 14) and 19 <= _digits(data, start, 2, end) <= 20:
        return NAT
    number = _digits(data, start, size, end)
    unit = SECOND if size <= 11 else 10**6 if size <= 14 else 1000 if size <= 17 else 1
    return number * unit if 0 < number < LATEST // unit else NAT


@inner_kernel
def _days(year: int, month: int, day: int) -> int:
    """Since 1970. Years are counted from March, so that a leap day comes last."""
    year, month = (year, month - 3) if month > 2 else (year - 1, month + 9)
    return year * 365 + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 719_469


@inner_kernel
def _minutes(data: Any, place: int, end: int) -> int:
    """Of HH:MM, or -1."""
    hour, minute = _digits(data, place, 2, end), _digits(data, place + 3, 2, end)
    return hour * 60 + minute if 0 <= hour < 24 and 0 <= minute < 60 and at(data, place + 2, end) == COLON else -1


@inner_kernel
def _iso(data: Any, start: int, end: int) -> tuple[int, bool]:
    """As 2024-03-01T14:30:00.123456789Z, with an offset or with neither; and whether it has neither."""
    year, month, day = _digits(data, start, 4, end), _digits(data, start + 5, 2, end), _digits(data, start + 8, 2, end)
    minutes, second = _minutes(data, start + 11, end), _digits(data, start + 17, 2, end)
    between, days = at(data, start + 10, end), _days(year, month, day)
    is_date = FIRST_YEAR <= year <= LAST_YEAR and 1 <= month <= 12 and day > 0 and days < _days(year, month + 1, 1)
    has_marks = at(data, start + 4, end) == at(data, start + 7, end) == MINUS and at(data, start + 16, end) == COLON
    if not (is_date and has_marks and (between == T - LOWER or between == SPACE) and minutes >= 0 and 0 <= second < 60):
        return NAT, False
    time, place = (days * 1440 + minutes) * MINUTE + second * SECOND, start + 19
    if at(data, place, end) == POINT and ZERO <= at(data, place + 1, end) <= NINE:
        place, fraction = place + 1, 0
        for _ in range(9):
            is_digit = ZERO <= at(data, place, end) <= NINE
            fraction, place = fraction * 10 + (at(data, place, end) - ZERO) * is_digit, place + is_digit
        time += fraction
    mark = at(data, place, end)
    if place == end or (mark == Z - LOWER and place + 1 == end):
        return time, place == end
    offset = _minutes(data, place + 1, end)
    if (mark in (PLUS, MINUS)) and place + 6 == end and offset >= 0:
        return time + (offset if mark == MINUS else -offset) * MINUTE, False
    return NAT, False


@entry
def read_times(data: Any, spans: Ints, chosen: Ints, times: Ints, is_local: Bools, is_text: Bools) -> None:
    """The chosen values, with NAT for any other form. A local one has no offset, and is read as if in UTC."""
    for row in range(len(chosen)):
        start, end = spans[2 * chosen[row]], spans[2 * chosen[row] + 1]
        is_text[row] = start > 0 and at(data, start - 1, end) == QUOTE
        if at(data, start + 4, end) == MINUS:
            times[row], is_local[row] = _iso(data, start, end)
        else:
            times[row], is_local[row] = _epoch(data, start, end), False
