"""The daily models in an engine."""

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.models.test_daily_models import own_data
from tests.rig import saved_fit
from tests.support import bars_of
from tickvar.models import catalogue

SHORT = {"window": 400, "warm_up": 300, "refit_every": 300, "lags": 30}
_, RETURNS, REALIZED = own_data("rv-arfima", 1500, lags=30)
REALIZED[[5, 350, 351, 620]] = np.nan, 0.0, -1.0, np.nan
USUAL = {}


def days_of(returns, realized):
    times = pd.bdate_range("2010-01-04", periods=len(returns) + 1, tz="UTC")
    return bars_of(returns, times=times).assign(realized=np.append(np.nan, realized))


DAYS = days_of(RETURNS[:700], REALIZED[:700])


@pytest.fixture(params=["rv-arfima", "sv-mixed", "lhar"])
def name(request):
    return request.param


@pytest.fixture
def usual(name, new_engine):
    if name not in USUAL:
        USUAL[name] = new_engine(name, **SHORT).run(DAYS)
    return USUAL[name]


def test_batch_equals_day_by_day(name, new_engine, usual):
    engine = new_engine(name, **SHORT)
    rows = (engine.update(b.symbol, b.timestamp, b.close, realized=b.realized).as_dict() for b in DAYS.itertuples())
    pd.testing.assert_frame_equal(pd.DataFrame(rows), usual, check_exact=True, check_dtype=False)
    assert usual["fit"].iloc[-1] >= 2
    assert not engine._core.refits.refused


@pytest.mark.parametrize("name", [name for name, kind in catalogue.VARIANCES.items() if kind.daily])
def test_a_run_that_is_saved_and_resumed_equals_one_that_never_stopped(name, new_engine, resumed, usual):
    engine, parts, on_their_way = new_engine(name, **SHORT), [], 0
    for first in range(0, len(DAYS), 25):
        parts.append(engine.run(DAYS[first : first + 25]))
        on_their_way += bool(engine._core.refits.pending)
        engine = resumed(engine)
    pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), usual, check_exact=True)
    assert on_their_way


def test_later_days_do_not_change_earlier_forecasts(name, new_engine, usual):
    factor = np.where(np.arange(700) < 450, 1, 2)
    changed = new_engine(name, **SHORT).run(days_of(RETURNS[:700] * factor, REALIZED[:700] * factor**2))
    pd.testing.assert_frame_equal(usual[:451], changed[:451], check_exact=True)
    assert usual.var_long_99[451] == changed.var_long_99[451]
    assert usual.next_var_long_99[451] != changed.next_var_long_99[451]


def test_realized_variances_in_another_unit_give_the_same_var_and_a_warning(name, new_engine, usual, caplog):
    rows = new_engine(name, **SHORT).run(DAYS.assign(realized=252 * DAYS.realized))
    np.testing.assert_allclose(rows.var_long_99, usual.var_long_99, rtol=0.01)
    assert ("times the squared returns" in caplog.text) == (name != "sv-mixed")


def test_var_is_finite_through_a_halt_and_a_gap_and_normal_after_them(name, new_engine):
    returns, realized = RETURNS[:1000].copy(), REALIZED[:1000].copy()
    returns[320:380], realized[320:380], returns[380] = 0.0, 0.0, -0.3
    rows = new_engine(name, **SHORT).run(days_of(returns, realized))
    assert np.isfinite(rows.filter(regex="var_|es_|^volatility|pit")[2:]).all(axis=None)
    normal = 2.33 * 1.2 * np.sqrt(realized[650:])
    assert np.median((rows.var_long_99 / rows.multiplier_long_99)[651:] / normal) == pytest.approx(1, rel=0.4)
    assert rows.multiplier_long_99[651:].median() == pytest.approx(1, rel=0.2)


def test_var_is_the_filtered_quantile_of_the_last_500_days(new_engine):
    params = own_data("rv-arfima", 100, lags=30)[0]
    fitted = tickvar.fit(RETURNS, "rv-arfima", mean="zero", realized=REALIZED, fixed=params, lags=30)
    rows = new_engine(params=fitted, plain=True, refit_every=0).run(days_of(RETURNS, REALIZED))[1:]
    np.testing.assert_allclose(rows.volatility, fitted.volatility, rtol=1e-6)
    residuals = (rows.log_return / rows.volatility).rolling(500)
    for side, sign, share in (("long", -1, 0.01), ("short", 1, 0.99)):
        expected = sign * residuals.quantile(share).shift() * rows.volatility
        np.testing.assert_allclose(rows[f"var_{side}_99"][500:], expected[500:], rtol=1e-9)
    errors = 0.5 * np.log(REALIZED[700:]) - rows.next_log_volatility.to_numpy()[699:-1]
    assert abs(errors.mean()) < 0.04


def test_days_without_a_realized_column_are_refused(new_engine):
    with pytest.raises(tickvar.InputError, match="no realized column"):
        new_engine("lhar").run(DAYS.drop(columns="realized"))
    with pytest.raises(tickvar.InputError, match="Pass realized="):
        new_engine("lhar").update("SIM", "2024-01-02", 100.0)


def test_intraday_bars_are_refused_and_change_nothing(new_engine):
    engine = new_engine("sv")
    with pytest.raises(tickvar.InputError, match="one bar a day"):
        engine.run(bars_of(RETURNS[:10]))
    assert engine.update("SIM", "2024-01-01", 100.0) is not None
    with pytest.raises(tickvar.InputError, match="one bar a day"):
        engine.update("SIM", "2024-01-01 00:05", 100.0)
    assert engine.update("SIM", "2024-01-01", 100.0) is None
    assert engine.update("SIM", "2024-01-02", 101.0).log_return == pytest.approx(np.log(1.01))


@pytest.mark.parametrize("unit", [1, 1e4, 1e-2])
def test_given_parameters_warn_of_variances_in_another_unit(unit, new_engine, tmp_path, caplog):
    returns, days = np.random.default_rng(0).normal(0, 3e-4, 8), pd.date_range("2024-01-01", periods=9, tz="UTC")
    engine = new_engine(params=saved_fit(tmp_path / "fit.json", "rv-ar", "normal"), refit_every=0)
    engine.run(bars_of(returns, times=days).assign(realized=9e-8 * unit))
    assert ("not in the unit that was fitted" in caplog.text) == (unit != 1)
