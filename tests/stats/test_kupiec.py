import pytest
from scipy import stats

from tickvar.stats.kupiec import kupiec


@pytest.mark.parametrize(
    ("case", "published"), [((500, 10, 0.01), 3.914), ((250, 17, 0.05), 1.540), ((312, 5, 0.01), 0.968)]
)
def test_published_statistics(case, published):
    statistic, p_value = kupiec(*case)
    assert statistic == pytest.approx(published, abs=1e-3)
    assert p_value == pytest.approx(stats.chi2.sf(statistic, 1))


@pytest.mark.parametrize("violations", [0, 10_000_000])
def test_none_or_all_violations_are_rejected(violations):
    assert kupiec(10_000_000, violations, 0.01)[1] == 0
