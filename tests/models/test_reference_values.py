"""Published estimates, on the data that they were published for."""

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import bars_of, market_data
from tickvar.models.volatility.regimes import joined


def daily(name, column):
    return pd.read_csv(market_data(f"daily/{name}.csv"))[column]


def test_garch_benchmark_of_fiorentini_calzolari_and_panattoni():
    result = tickvar.fit(daily("dmbp", "rate"), model="garch", dist="normal", mean="constant")
    published = {"mu": -0.00619041, "omega": 0.0107613, "alpha": 0.153134, "beta": 0.805974}
    assert result.converged
    assert result.params == pytest.approx(published, rel=5e-5)
    assert result.loglik == pytest.approx(-1106.6079, abs=1e-4)
    errors = {
        "hessian": [0.00846212, 0.00285271, 0.0265228, 0.0335527],
        "outer_product": [0.00843359, 0.00132298, 0.0139737, 0.0165604],
        "sandwich": [0.00918935, 0.00649319, 0.0535317, 0.0724614],
    }
    for kind, values in errors.items():
        assert list(result.std_errors[kind].values()) == pytest.approx(values, rel=1e-4)


def test_aparch_benchmark_of_laurent():
    result = tickvar.fit(daily("nikkei", "value"), model="aparch", dist="normal")
    published = {"mu": 0.04016, "omega": 0.04028, "alpha": 0.15189, "gamma": 0.46892, "beta": 0.84713, "delta": 1.33403}
    assert result.params == pytest.approx(published, abs=1e-4)
    assert result.loglik == pytest.approx(-6549.4575, abs=1e-3)


def test_two_regime_garch_equals_msgarch(new_engine):
    calm = {"omega": 0.021631876185, "alpha": 0.087024443479, "beta": 0.881493722371}
    wild = {"omega": 0.020659831566, "alpha": 0.005396009353, "beta": 0.994040728662}
    returns, params = daily("smi", "value"), joined(calm, wild, 0.978348086740, 1 - 0.998703301894)
    result = tickvar.fit(returns, "rs-garch", "normal", "zero", burn_in=1, fixed=params)
    assert result.loglik == pytest.approx(-3389.296243, abs=1e-6)
    row = new_engine(params=result, refit_every=0, plain=True, levels=(0.99, 0.95)).run(bars_of(returns)).loc[2000]
    assert [row.volatility, row.regime1_probability] == pytest.approx([2.13217258, 0.97970318], abs=1e-8)
    assert [row.var_long_99, row.var_long_95] == pytest.approx([4.964563, 3.506244], abs=1e-6)
    assert tickvar.fit(returns, "rs-garch", "normal", "zero", burn_in=1).loglik >= result.loglik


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
        ("egarch-jump", "normal", 9035.5, {"psi": 1}),
    ],
)
def test_wang_and_hsu_on_the_s_and_p_500(model, dist, loglik, expected):
    close = pd.read_csv(market_data("daily/sp500_close.csv"), index_col="date").close
    result = tickvar.fit(np.log(close).diff()["1990-07-01":"2005-06-30"], model, dist, "ma1", burn_in=1000)
    assert result.loglik > loglik - 0.05
    assert {name: result.params[name] for name in expected} == pytest.approx(expected, rel=0.01, abs=1e-3)
