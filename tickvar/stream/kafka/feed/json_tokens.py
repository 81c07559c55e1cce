"""Where JSON's strings and numbers end, for compiled code.

The bytes are untrusted and compiled code checks no index, so every byte is read through `at`.
"""

from typing import Any

from tickvar.jit import inner_kernel

FAILED = -1
LONGEST_NUMBER = 40
QUOTE, BACKSLASH, COMMA, COLON, MINUS, PLUS, POINT, ZERO, NINE = b'"\\,:-+.09'
SPACE, TAB, LINE_FEED, RETURN = b" \t\n\r"
A, D, E, F, T, U, Z = b"adeftuz"
ESCAPES = tuple(b'"\\/bfnrt')
LOWER = 0x20  # the bit that makes a letter lower case


@inner_kernel
def at(data: Any, place: int, end: int) -> int:
    """A byte, or 0 past the end. The mask spares numba's test for a negative index."""
    return int(data[place & (2**62 - 1)]) if place < end else 0


@inner_kernel
def is_space(byte: int) -> bool:
    return byte <= SPACE and (byte in (SPACE, LINE_FEED, TAB, RETURN))


@inner_kernel
def past_space(data: Any, place: int, end: int) -> int:
    while is_space(at(data, place, end)):
        place += 1
    return place


@inner_kernel
def past_digits(data: Any, place: int, end: int) -> int:
    while ZERO <= at(data, place, end) <= NINE:
        place += 1
    return place


@inner_kernel
def past_number(data: Any, start: int, end: int) -> int:
    """FAILED also for one so long, or with such an exponent, that it might overflow."""
    first = start + (at(data, start, end) == MINUS)
    place = past_digits(data, first, end)
    if place == first or (place > first + 1 and at(data, first, end) == ZERO):
        return FAILED
    if at(data, place, end) == POINT:
        first, place = place + 1, past_digits(data, place + 1, end)
        if place == first:
            return FAILED
    if at(data, place, end) | LOWER == E:
        sign = at(data, place + 1, end)
        first = place + 1 + (sign in (PLUS, MINUS))
        place = past_digits(data, first, end)
        if not 0 < place - first <= 2:
            return FAILED
    return place if place - start <= LONGEST_NUMBER else FAILED


@inner_kernel
def past_escape(data: Any, place: int, end: int) -> int:
    """FAILED also for a surrogate."""
    if at(data, place + 1, end) != U:
        return place + 2 if at(data, place + 1, end) in ESCAPES else FAILED
    for digit in range(place + 2, place + 6):
        byte = at(data, digit, end)
        if not (ZERO <= byte <= NINE or A <= byte | LOWER <= F):
            return FAILED
    return FAILED if at(data, place + 2, end) | LOWER == D and at(data, place + 3, end) >= ZERO + 8 else place + 6


@inner_kernel
def past_character(data: Any, place: int, end: int) -> int:
    """One of several bytes, by the table of well-formed UTF-8 in RFC 3629."""
    lead = at(data, place, end)
    size = 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
    low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
    high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
    for later in range(place + 1, place + size):
        if not low <= at(data, later, end) <= high:
            return FAILED
        low, high = 0x80, 0xBF
    return place + size if 0xC2 <= lead <= 0xF4 else FAILED


@inner_kernel
def string_end(data: Any, place: int, end: int) -> tuple[int, bool]:
    """The place of its closing quote, and whether it has an escape."""
    is_escaped = False
    while place != FAILED:
        byte = at(data, place, end)
        if byte == QUOTE:
            break
        if SPACE <= byte < 0x80 and byte != BACKSLASH:
            place += 1
        elif byte == BACKSLASH:
            place, is_escaped = past_escape(data, place, end), True
        else:
            place = past_character(data, place, end)
    return place, is_escaped
