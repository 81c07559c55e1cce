"""Each statistic against a peer, a published value or a slow plain version."""

import arch.bootstrap
import arch.unitroot
import numpy as np
import pytest
import statsmodels.api as sm
import vartests
from scipy import signal, stats
from statsmodels.tsa import stattools

from tests.support import clustered_returns
from tickvar.stats import christoffersen, comparison, density, diagnostics, long_memory, losses, shortfall
from tickvar.stats.duration import duration, polynomials
from tickvar.stats.dynamic_quantile import dynamic_quantile
from tickvar.stats.uniformity import uniformity

RETURNS = clustered_returns(3000, size=1.0)
VAR = 1.5 + 0.2 * np.sin(np.arange(3000) / 50)
HITS = RETURNS < -VAR
HITS[[0, 2, 3, -2, -1]] = True  # the ends are where lags go wrong
PIT = stats.norm.cdf(RETURNS)


def test_independence_is_the_g_test_of_the_transitions():
    table = stats.contingency.crosstab(HITS[:-1], HITS[1:]).count
    peer = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert christoffersen.independence(HITS)[:2] == pytest.approx((peer.statistic, peer.pvalue))
    both = peer.statistic + vartests.kupiec_test(HITS.astype(int), 0.95)["statistic"]
    assert christoffersen.conditional_coverage(HITS, 0.05)[:2] == pytest.approx((both, stats.chi2.sf(both, 2)))


@pytest.mark.parametrize("var", [VAR, 1e-4 * VAR, np.full(3000, 0.1)])
def test_the_dynamic_quantile_is_a_plain_regression(var):
    demeaned = HITS - 0.05
    design = np.column_stack([np.ones(2996), var[4:], *(demeaned[4 - lag : -lag] for lag in range(1, 5))])
    fitted = design @ np.linalg.lstsq(design, demeaned[4:])[0]
    assert dynamic_quantile(HITS, var, 0.05).statistic == pytest.approx(fitted @ fitted / (0.05 * 0.95), rel=1e-7)


def test_the_duration_polynomials_are_orthonormal_under_the_geometric_law():
    waits = np.arange(1, 3000)
    values = np.array([np.ones(len(waits)), *polynomials(waits, 0.05, 4)])
    np.testing.assert_allclose(values * stats.geom.pmf(waits, 0.05) @ values.T, np.eye(5), atol=1e-9)


def test_a_worked_duration():
    hits = np.isin(np.arange(40), [4, 6, 26])  # waits of 5, 2 and 20
    assert duration(hits, 0.1, moments=1).statistic == pytest.approx((0.5 + 0.8 - 1.0) ** 2 / 0.9 / 3)


def test_berkowitz():
    scores = RETURNS.clip(-5, 5)
    free, held = (
        sm.OLS(scores[1:], design).fit().llf for design in (sm.add_constant(scores[:-1]), np.ones(len(scores) - 1))
    )
    assert density.berkowitz_independence(stats.norm.cdf(scores)).statistic == pytest.approx(2 * (free - held))
    peer = vartests.berkowitz_tail_test(scores, np.full(3000, stats.norm.ppf(0.99)), 0.99)
    found = density.berkowitz_tail(stats.norm.cdf(scores), 0.01)
    assert found[:2] == pytest.approx((peer["statistic"], peer["p-value"]), rel=1e-5)


@pytest.mark.parametrize("power", [1.0, 1.15, 1.25])
def test_the_distances_from_uniform(power):
    pit = np.random.default_rng(3).random(200) ** power
    peer = stats.goodness_of_fit(stats.uniform, pit, known_params={"loc": 0, "scale": 1}, statistic="ad", rng=0)
    found = density.anderson_darling(pit)
    assert found.statistic == pytest.approx(peer.statistic)
    assert found.p_value == pytest.approx(peer.pvalue, abs=0.012)
    assert density.kolmogorov_smirnov(pit)[:2] == pytest.approx(tuple(stats.kstest(pit, "uniform")))


def test_published_critical_values_of_anderson_darling():
    assert [density._beyond(each) for each in (1.933, 2.492, 3.878)] == pytest.approx([0.1, 0.05, 0.01], rel=2e-3)
    assert density._beyond(7.0) == pytest.approx(density._beyond(6.9999), rel=0.1)


def test_a_worked_acerbi_szekely_and_the_losses():
    lost, var, es = np.array([3.0, 0.0, 5.0, -1.0]), np.full(4, 2.0), np.array([2.5, 3.0, 4.0, 3.0])
    assert shortfall.acerbi_szekely_1(lost, var, es).statistic == pytest.approx(1 - (1.2 + 1.25) / 2)
    assert shortfall.acerbi_szekely_2(lost, var, es, 0.25).statistic == pytest.approx(1 - (1.2 + 1.25))
    assert losses.fz0(lost, var, es, 0.25)[:2] == pytest.approx([1.6 + 0.8 + np.log(2.5) - 1, 2 / 3 + np.log(3) - 1])
    assert losses.qlike(np.array([0.0, 2.0]), np.array([1.0, 4.0])) == pytest.approx([0.0, np.log(4) + 0.5])


def test_the_truth_has_the_least_loss():
    lost = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    var, es = np.full(len(lost), 1.959964), np.full(len(lost), 2.337803)
    for factor in (0.97, 1.03):
        assert losses.pinball(lost, var, 0.025).mean() < losses.pinball(lost, factor * var, 0.025).mean()
        for wrong in ((factor * var, es), (var, factor * es)):
            assert losses.fz0(lost, var, es, 0.025).mean() < losses.fz0(lost, *wrong, 0.025).mean()


def test_du_escanciano_by_its_definition():
    pit = np.concatenate([[0.01, 0.5, 0.02], PIT, [0.03, 0.04]])
    centred, count = (0.05 - pit) * (pit <= 0.05) / 0.05 - 0.025, len(pit)
    expected = np.sqrt(count) * centred.mean() / np.sqrt(0.05 * (1 / 3 - 0.05 / 4))
    assert shortfall.du_escanciano(pit, 0.05).statistic == pytest.approx(expected)
    found = stattools.acovf(centred, adjusted=True, demean=False, nlag=5)
    expected = count * ((found[1:] / found[0]) ** 2).sum()
    assert shortfall.du_escanciano_conditional(pit, 0.05).statistic == pytest.approx(expected)


def test_evenness_is_the_g_test_and_overlooks_a_thin_group():
    bars, violations = np.array([10_000, 10_000, 20_000, 10]), np.array([100, 125, 180, 0])
    peer = stats.power_divergence(violations, bars * 405 / bars.sum(), lambda_="log-likelihood")
    found = uniformity(bars, violations, 0.01)
    assert found.statistic == pytest.approx(peer.statistic)
    assert found.p_value == pytest.approx(peer.pvalue, abs=0.04)
    assert uniformity(bars, np.array([100, 160, 180, 1]), 0.01).size == pytest.approx(1.6)


@pytest.mark.parametrize("horizon", [1, 5])
def test_diebold_mariano_against_statsmodels(horizon):
    actual, first, second = np.random.default_rng(0).normal(size=(3, 60))
    peer = stattools.diebold_mariano_test(actual, first, second, harvey_adj=True, horizon=horizon, lags=4)
    found = comparison.diebold_mariano((actual - first) ** 2, (actual - second) ** 2, horizon, lags=4)
    assert found[:2] == pytest.approx((peer.statistic, peer.pvalue))


@pytest.mark.parametrize("unit", [1.0, 1e-8])
def test_the_regressions_in_any_unit(unit):
    first, second, noise = np.random.default_rng(0).lognormal(size=(3, 500))
    actual, robust = 0.8 * first + 0.1 * second + noise, {"cov_type": "HAC", "cov_kwds": {"maxlags": 8}}
    peer = sm.OLS(actual, sm.add_constant(first)).fit(**robust)
    found = comparison.mincer_zarnowitz(unit * actual, unit * first)
    assert (found.intercept / unit, *found.slopes, found.r_squared) == pytest.approx((*peer.params, peer.rsquared))
    assert found.statistic == pytest.approx(peer.wald_test("const = 0, x1 = 1", scalar=True).statistic)
    peer = sm.OLS(actual, sm.add_constant(np.column_stack([first, second]))).fit(**robust)
    assert comparison.encompassing(unit * actual, unit * first, unit * second).p_value == pytest.approx(peer.pvalues[2])


def test_the_confidence_set_against_arch():
    scores = np.random.default_rng(1).normal(size=(900, 4)) + np.array([0.0, 0.03, 0.08, 0.4])
    peer = arch.bootstrap.MCS(scores, 0.1, reps=3000, block_size=30, method="R", bootstrap="circular", seed=0)
    peer.compute()
    assert comparison.confidence_set(scores) == pytest.approx(peer.pvalues.sort_index()["Pvalue"].tolist(), abs=0.04)


def test_twins_both_stay_in_the_confidence_set():
    assert comparison.confidence_set(np.column_stack([RETURNS, RETURNS, RETURNS + 1])).tolist() == [1, 1, 0]


@pytest.mark.parametrize("series", [RETURNS[:800], RETURNS[:800].cumsum()])
def test_unit_roots_against_arch(series):
    pairs = [
        (diagnostics.phillips_perron, arch.unitroot.PhillipsPerron),
        (diagnostics.dickey_fuller, arch.unitroot.ADF),
        (diagnostics.kpss, arch.unitroot.KPSS),
    ]
    for ours, peer in pairs:
        assert ours(3e-4 * series).statistic == pytest.approx(peer(series).stat)
    # arch simulated tables of its own; statsmodels has MacKinnon's.
    peer = arch.unitroot.PhillipsPerron(series).pvalue
    assert diagnostics.phillips_perron(series).p_value == pytest.approx(peer, abs=2e-3)


def test_dependence_and_shape_by_their_definitions():
    small, centred = 3e-4 * RETURNS, RETURNS - RETURNS.mean()
    assert diagnostics.ljung_box(small)[:2] == pytest.approx(tuple(sm.stats.acorr_ljungbox(RETURNS, [20]).iloc[0]))
    assert diagnostics.autocorrelations(small, 9)[1] == pytest.approx(stattools.pacf(RETURNS, 9, method="ywm")[1:])
    assert diagnostics.jarque_bera(small).statistic == pytest.approx(sm.stats.jarque_bera(RETURNS)[0])
    assert diagnostics.shapiro_wilk(small).statistic == pytest.approx(stats.shapiro(RETURNS).statistic)

    def explained(target, *columns):
        design = np.column_stack([np.ones(len(target)), *columns])
        return len(target) * np.corrcoef(target, design @ np.linalg.lstsq(design, target)[0])[0, 1] ** 2

    squares, last = centred**2, centred[:-1]
    assert diagnostics.arch_lm(small, 2).statistic == pytest.approx(explained(squares[2:], squares[1:-1], squares[:-2]))
    assert diagnostics.sign_bias(small).statistic == pytest.approx(explained(squares[1:], last > 0, last, abs(last)))


@pytest.mark.parametrize("d", [0.0, 0.3])
def test_the_memory_of_fractional_noise_is_recovered(d):
    steps = np.arange(1, 40_000)
    weights = np.append(1.0, np.cumprod((steps - 1 + d) / steps))
    draws = [signal.fftconvolve(row, weights, "valid") for row in np.random.default_rng(0).normal(size=(20, 50_000))]
    for estimate, error in ((long_memory.whittle, 0.015), (long_memory.gph, 0.04), (long_memory.hurst, 0.07)):
        assert np.mean([estimate(each).size for each in draws]) == pytest.approx(d, abs=error)


@pytest.mark.parametrize(("critical", "p_value"), [(0.809, 0.05), (1.862, 0.05), (1.747, 0.1), (2.098, 0.01)])
def test_los_published_fractiles(critical, p_value):
    # The range of a step's partial sums is known; a zigzag on top sets the deviation without adding to it.
    step, zigzag = np.repeat([1.0, -1.0], 500_000), np.tile([1.0, -1.0], 500_000)
    found = long_memory.modified_range(critical / 500 * step + zigzag, lags=0)
    assert found.statistic == pytest.approx(critical, abs=2e-3)
    assert found.p_value == pytest.approx(p_value, rel=0.05)
