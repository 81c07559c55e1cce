"""Correlations of standardised returns, learned pair by pair from returns of about the same length.

    ρᵢⱼ ← ρᵢⱼ + rate · o (zᵢ zⱼ − o ρᵢⱼ (zᵢ² + zⱼ²) / 2)

Here o is the share of their time that the two have in common, which is 1 if their timestamps agree. This needs no
rescaling, and comes to rest at exactly 1 for two copies of a series. A pair's estimate does not depend on the other
symbols, and stands still while either is away.
"""

from typing import Any

import numpy as np

from tickvar.arrays import Floats, Singles
from tickvar.jit import inner_kernel, summing_kernel

MEMORY = 700.0  # bars
SHOCK, SQUARE, RATE, PACE, START, END, LINES = range(7)  # lines of scratch; a pace is 1 over a length of time
ZERO, ONE, ALIKE = np.float32(0.0), np.float32(1.0), np.float32(0.8)


@inner_kernel
def note(work: Singles, slot: int, shock: float, start: float, end: float, learned: int) -> None:
    """Enter a symbol's latest return, from `start` to `end` in seconds. They are equal if it has none to learn from."""
    work[SHOCK, slot], work[SQUARE, slot], work[START, slot], work[END, slot] = shock, shock * shock / 2, start, end
    work[PACE, slot] = 1.0 / (end - start) if end > start else 0.0
    # Faster at first, to forget the start at zero, but never so fast that a shock of 3.5 could overshoot.
    work[RATE, slot] = max(1.0 / MEMORY, 3.0 / (learned + 40.0))


@inner_kernel
def learn(row: Singles, work: Singles, i: int) -> None:
    """Move symbol i's correlations by its new return, and each other symbol's latest."""
    shocks, squares, rates = work[SHOCK], work[SQUARE], work[RATE]
    paces, starts, ends = work[PACE], work[START], work[END]
    shock, square, rate, pace, start, end = shocks[i], squares[i], rates[i], paces[i], starts[i], ends[i]
    for j in range(len(row)):
        slower = min(pace, paces[j])
        common = max(min(end, ends[j]) - max(start, starts[j]), ZERO) * slower
        common = common if slower > ALIKE * max(pace, paces[j]) else ZERO
        move = max(rate, rates[j]) * common * (shock * shocks[j] - common * row[j] * (square + squares[j]))
        row[j] = min(max(row[j] + move, -ONE), ONE)
    row[i] = ONE


@summing_kernel
def overlap_sum(row: Singles, work: Singles, weights: Floats, start: Any, end: Any) -> float:
    """Σⱼ ρᵢⱼ wⱼ × the time that the two returns have in common."""
    starts, ends, total = work[START], work[END], 0.0
    for j in range(len(row)):
        total += row[j] * max(min(end, ends[j]) - max(start, starts[j]), ZERO) * weights[j]
    return total
