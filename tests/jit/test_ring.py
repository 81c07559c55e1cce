import platform
import re

import numpy as np
import pytest

from tickvar.jit import push, weighted_sum


def test_the_window_is_the_latest_values_newest_first_across_wraps():
    ring, head, values = np.zeros(14), 0, np.arange(1.0, 31.0)
    for count, value in enumerate(values, 1):
        head = push(ring, head, value)
        np.testing.assert_array_equal(ring[head : head + min(count, 7)], values[:count][::-1][:7])


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_the_long_sum_uses_vector_instructions():
    weights, values = np.random.default_rng(0).random((2, 1000))
    assert weighted_sum(weights, values) == pytest.approx(weights @ values)
    assert re.search(r"(fmadd\d+|mul)pd", weighted_sum.inspect_asm(weighted_sum.signatures[0]))
