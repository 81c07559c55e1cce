"""Correlations of standardised returns, learned pair by pair from the bars that span the same time.

    ρᵢⱼ ← ρᵢⱼ + rate · (zᵢ zⱼ − ρᵢⱼ (zᵢ² + zⱼ²) / 2)

This needs no rescaling, stays within ±1, and comes to rest at exactly 1 for two copies of a series. A pair's estimate
does not depend on the other symbols, and stands still while either is away.
"""

from typing import Any

import numpy as np

from tickvar.arrays import Floats
from tickvar.filters.compiler import kernel, summing_kernel

MEMORY = 700.0  # bars
SHOCK, SQUARE, RATE, SPAN, START, END, LINES = range(7)  # lines of scratch
ZERO = np.float32(0.0)


@kernel
def note(work: Any, slot: int, shock: float, seconds: float, learned: int) -> None:
    """Enter a symbol's return over so many `seconds`, which are 0 if it has none to learn from."""
    work[SHOCK, slot], work[SQUARE, slot], work[SPAN, slot] = shock, shock * shock / 2, seconds
    # Faster at first, to forget the start at zero, but never so fast that a shock of 3.5 could overshoot.
    work[RATE, slot] = max(1.0 / MEMORY, 3.0 / (learned + 40.0))


@kernel
def learn(correlations: Any, work: Any) -> None:
    shocks, squares, rates, spans = work[SHOCK], work[SQUARE], work[RATE], work[SPAN]
    for i in range(len(correlations)):
        row, shock, square, own_rate, span = correlations[i], shocks[i], squares[i], rates[i], spans[i]
        if span > 0:
            for j in range(len(row)):
                rate = max(own_rate, rates[j]) if spans[j] == span else ZERO
                row[j] += rate * (shock * shocks[j] - row[j] * (square + squares[j]))
            row[i] = 1.0


@summing_kernel
def pull(row: Any, weights: Floats) -> float:
    """Σⱼ ρᵢⱼ wⱼ"""
    total = 0.0
    for j in range(len(row)):
        total += row[j] * weights[j]
    return total


@summing_kernel
def pull_in_overlap(row: Any, work: Any, weights: Floats, start: Any, end: Any) -> float:
    """Σⱼ ρᵢⱼ wⱼ × the time that the two returns have in common."""
    starts, ends, total = work[START], work[END], 0.0
    for j in range(len(row)):
        total += row[j] * max(min(end, ends[j]) - max(start, starts[j]), ZERO) * weights[j]
    return total
