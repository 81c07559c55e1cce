"""By seeded simulation: each test rejects about 5% of correct forecasts, and most wrong ones."""

import numpy as np
import pytest
from scipy import signal, special, stats

from tickvar.stats import christoffersen, comparison, density, diagnostics, long_memory, shortfall
from tickvar.stats.duration import duration
from tickvar.stats.dynamic_quantile import dynamic_quantile
from tickvar.stats.kupiec import kupiec
from tickvar.stats.traffic_light import traffic_light
from tickvar.stats.uniformity import uniformity


def forecast_tests(z, tail):
    """The p-values for losses `z` times a volatility that is known, when `z` is forecast to be standard normal."""
    scale, quantile = 1 + 0.5 * np.sin(np.arange(len(z)) / 90), -special.ndtri(tail)
    losses, var, es = scale * z, scale * quantile, scale * stats.norm.pdf(quantile) / tail
    hits, pit, slots = losses > var, special.ndtr(-z), np.arange(len(z)) % 10
    return {
        "kupiec": lambda: kupiec(len(z), hits.sum(), tail)[1],
        "traffic_light": lambda: float(traffic_light(len(z), hits.sum(), tail) == "green"),
        "independence": lambda: christoffersen.independence(hits).p_value,
        "conditional_coverage": lambda: christoffersen.conditional_coverage(hits, tail).p_value,
        "dynamic_quantile": lambda: dynamic_quantile(hits, var, tail).p_value,
        "duration": lambda: duration(hits, tail).p_value,
        "evenness": lambda: uniformity(np.bincount(slots), np.bincount(slots[hits], minlength=10), tail).p_value,
        "berkowitz_independence": lambda: density.berkowitz_independence(pit).p_value,
        "berkowitz_tail": lambda: density.berkowitz_tail(pit, tail).p_value,
        "kolmogorov_smirnov": lambda: density.kolmogorov_smirnov(pit).p_value,
        "anderson_darling": lambda: density.anderson_darling(pit).p_value,
        "acerbi_szekely_1": lambda: shortfall.acerbi_szekely_1(losses, var, es).p_value,
        "acerbi_szekely_2": lambda: shortfall.acerbi_szekely_2(losses, var, es, tail).p_value,
        "du_escanciano": lambda: shortfall.du_escanciano(pit, tail).p_value,
        "du_escanciano_conditional": lambda: shortfall.du_escanciano_conditional(pit, tail).p_value,
    }


def rejected(p_value, rounds, bars=1500):
    random = np.random.default_rng(7)
    return np.mean([p_value(random.normal(size=bars)) < 0.05 for _ in range(rounds)])


def echoing(z, rho=0.5):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], z)


FLAWS = dict.fromkeys(("independence", "berkowitz_independence", "du_escanciano_conditional"), echoing) | {
    "duration": lambda z: echoing(z, 0.9),
    "dynamic_quantile": echoing,
    "evenness": lambda z: z * np.where(np.arange(len(z)) % 10, 0.9, 1.8),
}
NAMES = list(forecast_tests(np.zeros(1), 0.05))


@pytest.mark.parametrize("name", NAMES)
def test_forecasts(name):
    flaw = FLAWS.get(name, lambda z: 1.35 * z)
    assert 0.025 <= rejected(lambda z: forecast_tests(z, 0.05)[name](), 400) <= 0.08
    assert rejected(lambda z: forecast_tests(flaw(z), 0.05)[name](), 40) >= 0.8


@pytest.mark.parametrize("name", ["dynamic_quantile", "duration", "du_escanciano_conditional"])
def test_simulated_p_values_hold_when_violations_are_rare(name):
    assert 0.025 <= rejected(lambda z: forecast_tests(z, 0.005)[name](), 400, bars=4000) <= 0.08


@pytest.mark.parametrize(("bars", "value"), [(10_000_000, 0.0), (1_000_000, 9.0), (250, 0.0), (250, 9.0)])
def test_no_violation_or_nothing_else(bars, value):
    with np.errstate(all="raise", under="ignore"):
        found = {name: test() for name, test in forecast_tests(np.full(bars, value), 0.05).items()}
    assert all(0 <= each <= 1 or np.isnan(each) for each in found.values())
    for name in ("kupiec", "conditional_coverage", "berkowitz_tail", "du_escanciano", "anderson_darling"):
        assert found[name] < 0.01
    assert found["independence"] == 1
    assert (found["acerbi_szekely_2"] < 0.01) == bool(value)


def swelling(z):
    """Larger after a fall."""
    return z[1:] * np.where(z[:-1] < 0, 1 - z[:-1], 1)


def remembering(z):
    return signal.fftconvolve(z, np.arange(1, len(z) + 1) ** -0.55)[: len(z)]


def same(z):
    return z


def thirds(z):
    return z.reshape(3, -1)


def encompassing(z, weight):
    first, second, noise = thirds(z)
    return comparison.encompassing(first + weight * second + noise, first, second)


SERIES = {
    "jarque_bera": (diagnostics.jarque_bera, same, swelling),
    "shapiro_wilk": (diagnostics.shapiro_wilk, same, swelling),
    "ljung_box": (diagnostics.ljung_box, same, echoing),
    "arch_lm": (diagnostics.arch_lm, same, swelling),
    "sign_bias": (diagnostics.sign_bias, same, swelling),
    "dickey_fuller": (lambda z: diagnostics.dickey_fuller(z[:150]), np.cumsum, same),
    "phillips_perron": (diagnostics.phillips_perron, np.cumsum, same),
    "kpss": (diagnostics.kpss, same, np.cumsum),
    "modified_range": (long_memory.modified_range, same, remembering),
    "gph": (long_memory.gph, same, remembering),
    "whittle": (long_memory.whittle, same, remembering),
    "diebold_mariano": (lambda z: comparison.diebold_mariano(z, 0 * z), lambda z: echoing(z, 0.2), lambda z: z + 0.1),
    "mincer_zarnowitz": (
        lambda pair: comparison.mincer_zarnowitz(pair[0] + pair[1], pair[2]),
        lambda z: thirds(z)[[0, 1, 0]],
        lambda z: thirds(z)[[0, 1, 0]] * [[1], [1], [1.3]],
    ),
    "encompassing": (same, lambda z: encompassing(z, 0.0), lambda z: encompassing(z, 0.2)),
}


@pytest.mark.parametrize("name", SERIES)
def test_series(name):
    test, right, wrong = SERIES[name]
    assert 0.025 <= rejected(lambda z: test(right(z)).p_value, 400) <= 0.08
    # Lo's test is weak: in 1,500 values it finds this memory only half of the time.
    assert rejected(lambda z: test(wrong(z)).p_value, 40, 50_000 if name == "modified_range" else 1500) >= 0.8


def test_the_confidence_set_keeps_equal_models_and_drops_a_worse_one():
    def least(z, handicap):
        return comparison.confidence_set(thirds(z).T + np.array([0, 0, handicap]), 100).min()

    assert 0.025 <= rejected(lambda z: least(z, 0.0), 300, bars=9000) <= 0.09
    assert rejected(lambda z: least(z, 0.3), 40) >= 0.8
