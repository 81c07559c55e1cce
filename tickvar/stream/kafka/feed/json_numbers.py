"""Short decimals, compiled. Two floats that are exact have an exactly rounded quotient (Clinger, 1990)."""

import math
from typing import Any

import numpy as np

from tickvar.arrays import Floats, Ints
from tickvar.jit import entry, inner_kernel
from tickvar.stream.kafka.feed.json_tokens import NINE, POINT, ZERO, at

LONGEST = 16  # bytes. With a point that is 15 digits, and without one a single rounding.
POWERS = np.array([float(10**power) for power in range(LONGEST)])


@inner_kernel
def _decimal(data: Any, start: int, end: int) -> float:
    """Of a valid number; infinity if it is long, or has a sign or an exponent."""
    if end - start > LONGEST:
        return math.inf
    digits = decimals = 0
    for place in range(start, end):
        byte = at(data, place, end)
        if ZERO <= byte <= NINE:
            digits = digits * 10 + byte - ZERO
        elif byte == POINT:
            decimals = end - place - 1
        else:
            return math.inf
    return float(digits / POWERS[decimals])


@entry
def read_numbers(data: Any, spans: Ints, firsts: Ints, numbers: Ints, values: Floats) -> bool:
    """Each role's value in each record, and NaN where its number is negative. True if any is left as infinity."""
    is_any_left = False
    for role in range(len(numbers)):
        for record in range(len(firsts)):
            chosen = 2 * (firsts[record] + numbers[role, record])
            value = math.nan if numbers[role, record] < 0 else _decimal(data, spans[chosen], spans[chosen + 1])
            values[role, record] = value
            is_any_left |= value == math.inf
    return is_any_left
