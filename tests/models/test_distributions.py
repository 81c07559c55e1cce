import numpy as np
import pandas as pd
import pytest
from arch import univariate as peer
from scipy import integrate, stats

from tests.support import bars_of, clustered_returns
from tickvar.filters.distributions import table as tables
from tickvar.models.catalogue import DISTRIBUTIONS

Z = np.linspace(-7, 7, 57)
TAILS = np.array([0.3, 0.01, 1e-3, 1e-5])
NTS = {"nts_alpha": 1.0, "nts_theta": 0.4, "nts_beta": -0.2}
CASES = [
    ("normal", {}),
    ("t", {"nu": 2.6}),
    ("t", {"nu": 200.0}),
    ("skewt", {"nu": 4.5, "skew": -0.3}),
    ("ged", {"nu": 1.2}),
    ("nts", NTS),
    ("nts", {"nts_alpha": 1.6, "nts_theta": 0.1, "nts_beta": 0.1}),
]


@pytest.mark.parametrize(
    ("name", "params", "other"),
    [
        ("normal", {}, peer.Normal()),
        ("t", {"nu": 4.5}, peer.StudentsT()),
        ("skewt", {"nu": 4.5, "skew": -0.3}, peer.SkewStudent()),
        ("ged", {"nu": 1.2}, peer.GeneralizedError()),
    ],
)
def test_densities_and_quantiles_equal_those_of_arch(name, params, other):
    ours, values, u = DISTRIBUTIONS[name], np.array([*params.values()]), np.append(TAILS, 1 - TAILS)
    np.testing.assert_allclose(ours.log_density(Z, params), other.loglikelihood(values, Z, np.ones(57), True))
    np.testing.assert_allclose(ours.cdf(Z, params), other.cdf(Z, values), rtol=1e-8)
    np.testing.assert_allclose(ours.quantile(u, params), other.ppf(u, values), rtol=1e-8)


def test_nts_with_alpha_1_is_scipys_normal_inverse_gaussian():
    shape, beta = 2 * NTS["nts_theta"], NTS["nts_beta"]
    gamma = np.sqrt(1 - beta**2 / shape)
    scale = gamma * np.sqrt(shape)
    b = beta / gamma**2 * scale
    other = stats.norminvgauss(np.hypot(shape, b), b, -beta, scale)
    np.testing.assert_allclose(DISTRIBUTIONS["nts"].log_density(Z, NTS), other.logpdf(Z), atol=1e-5)
    np.testing.assert_allclose(DISTRIBUTIONS["nts"].quantile(TAILS, NTS), other.ppf(TAILS), rtol=1e-4)


def test_nts_agrees_with_a_simulation_of_its_normal_mixture():
    alpha, theta, beta, random, count = 1.4, 0.5, -0.3, np.random.default_rng(0), 2_000_000
    # A positive stable variable by Kanter's formula, tempered by rejection.
    a, angle, wait = alpha / 2, random.uniform(0, np.pi, count), random.exponential(size=count)
    stable = np.sin(a * angle) / np.sin(angle) ** (1 / a) * (np.sin((1 - a) * angle) / wait) ** (1 / a - 1)
    stable *= (theta ** (1 - a) / a) ** (1 / a)
    clock = stable[random.random(count) < np.exp(-theta * stable)]
    mixed = beta * (clock - 1) + np.sqrt((1 - beta**2 * (1 - a) / theta) * clock) * random.normal(size=len(clock))
    params = {"nts_alpha": alpha, "nts_theta": theta, "nts_beta": beta}
    assert stats.kstest(mixed, lambda z: DISTRIBUTIONS["nts"].cdf(z, params)).pvalue > 0.01


@pytest.mark.parametrize(("name", "params"), CASES)
def test_moments_shortfall_and_samples_follow_from_the_density(name, params):
    dist = DISTRIBUTIONS[name]

    def moment(power, low=-1e18, high=1e18):
        z = np.sinh(grid := np.linspace(np.arcsinh(low), np.arcsinh(high), 400_001))
        return integrate.simpson(z**power * np.exp(dist.log_density(z, params)) * np.cosh(grid), x=grid)

    assert [moment(0), moment(1), moment(2)] == pytest.approx([1, 0, 1], abs=1e-4)
    for tail, var, es in zip(TAILS, *dist.var_and_es(TAILS, params), strict=True):
        assert [moment(0, high=-var[0]), moment(0, low=var[1])] == pytest.approx([tail, tail], rel=1e-3)
        assert [-moment(1, high=-var[0]) / tail, moment(1, low=var[1]) / tail] == pytest.approx(es, rel=1e-3)
    drawn = dist.sample(20_000, params, np.random.default_rng(1))
    assert stats.kstest(drawn, lambda z: dist.cdf(z, params)).pvalue > 0.01


@pytest.mark.parametrize(("name", "params"), CASES)
def test_the_compiled_table_equals_the_distribution(name, params):
    dist = DISTRIBUTIONS[name]
    table = dist.table(params)
    read = np.array(
        [(tables.tail(table, tables.LONG, -z), *tables.density_and_partial(table, tables.LONG, -z)) for z in Z]
    )
    exact = dist.cdf(Z, params), np.exp(dist.log_density(Z, params)), dist.partial_loss(Z, params)
    np.testing.assert_allclose(read.T, exact, rtol=1e-4, atol=1e-7)


def test_historical_simulation_is_the_rolling_quantile_and_spreads_the_pit_of_ties(new_engine):
    returns = clustered_returns(4000) * (np.random.default_rng(9).random(4000) < 0.4)
    rows = new_engine("historical", plain=True, window=1000).run(bars_of(returns))
    past = rows.log_return.shift().rolling(1000)
    np.testing.assert_allclose(rows.var_long_99[1001:], -past.quantile(0.01)[1001:], rtol=1e-9)
    np.testing.assert_allclose(rows.var_short_99_9[1001:], past.quantile(0.999)[1001:], rtol=1e-9)
    beyond = -pd.Series(returns[-1000:]).quantile(np.linspace(0, 0.01, 20_001)).mean()
    assert rows.next_es_long_99.iloc[-1] == pytest.approx(beyond, rel=1e-4)
    assert stats.kstest(rows.pit[1001:], "uniform").pvalue > 0.01
