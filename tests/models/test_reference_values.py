"""Published estimates, on the data that they were published for."""

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import market_data


def daily(name, column):
    return pd.read_csv(market_data(f"daily/{name}.csv"))[column]


def test_garch_benchmark_of_fiorentini_calzolari_and_panattoni():
    result = tickvar.fit(daily("dmbp", "rate"), model="garch", dist="normal", mean="constant")
    published = {"mu": -0.00619041, "omega": 0.0107613, "alpha": 0.153134, "beta": 0.805974}
    assert result.converged
    assert result.params == pytest.approx(published, rel=5e-5)
    assert result.loglik == pytest.approx(-1106.6079, abs=1e-4)


def test_egarch_benchmark():
    params = tickvar.fit(daily("dmbp", "rate"), model="egarch", dist="normal", fixed={"psi": 0}).params
    params["omega"] *= 1 - params["phi"]
    published = {"mu": -0.011679, "omega": -0.126339, "gamma": -0.038458, "phi": 0.912654, "alpha": 0.333056}
    assert params == pytest.approx(published | {"psi": 0}, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "dist", "loglik", "expected"),
    [
        ("egarch", "normal", 8994.2, {"phi": 0.9805, "psi": -0.167, "gamma": -0.130, "alpha": 0.134}),
        ("egarch", "skewt", 9021.2, {"nu": 11.8, "skew": -0.078}),
        ("fiegarch", "normal", 8994.2, {"d": 0}),
    ],
)
def test_wang_and_hsu_on_the_s_and_p_500(model, dist, loglik, expected):
    close = pd.read_csv(market_data("daily/sp500_close.csv"), index_col="date").close
    result = tickvar.fit(np.log(close).diff()["1990-07-01":"2005-06-30"], model, dist, "ma1", burn_in=1000)
    assert result.loglik > loglik - 0.05
    assert {name: result.params[name] for name in expected} == pytest.approx(expected, rel=0.01, abs=1e-3)
