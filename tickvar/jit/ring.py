"""A window over the latest values that is always one contiguous slice."""

from tickvar.arrays import Floats
from tickvar.jit.compiler import kernel, summing_kernel


@kernel
def push(ring: Floats, head: int, value: float) -> int:
    """Store `value` as the newest entry and return the new head."""
    size = len(ring) // 2
    head = head - 1 if head else size - 1
    # Each value is stored twice so that the window never wraps and the sum vectorises.
    ring[head] = ring[head + size] = value
    return head


@summing_kernel
def weighted_sum(weights: Floats, values: Floats) -> float:
    """Σ weights[k] · values[k]. With `ring[head:]` as the values, weight 0 meets the newest entry."""
    total = 0.0
    for lag in range(len(weights)):
        total += weights[lag] * values[lag]
    return total
