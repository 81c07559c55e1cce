"""The checks that every model in the catalogue must pass. A new model is tested by existing.

The daily models have theirs in test_daily_models.py.
"""

import itertools
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tickvar
from tests.models import slow
from tests.support import bars_of, clustered_returns
from tickvar.models import catalogue
from tickvar.models.estimation.likelihood import Likelihood, Sample
from tickvar.models.estimation.parameter_space import ParameterSpace
from tickvar.models.model import Model
from tickvar.models.simulation import simulate
from tickvar.stream.snapshot import load_symbol, save_symbol

pytestmark = pytest.mark.parametrize("name", [name for name, kind in catalogue.VARIANCES.items() if not kind.daily])

SHORT = {"window": 800, "warm_up": 600, "refit_every": 500, "lags": 100}
RETURNS = clustered_returns(1600)
USUAL = {}
TRUTH = {"theta": 0.4}
TRUTH |= {"gamma": 0.04, "delta": 1.5, "amplitude": 0.85, "kink_slope": -0.2, "jump_mean": -0.5, "jump_sd": 2.5}


def stirred(model):
    """Parameters near the defaults with none at zero, so that every term of the equation counts."""
    random = np.random.default_rng(3)
    return {
        each.name: each.start * random.uniform(0.96, 1.0) if each.start else random.uniform(0.01, 0.03)
        for each in model.parameters
    }


def own_data(name, count):
    model = Model.named(name, None, "zero", SHORT["lags"])
    params = model.defaults() | {key: value for key, value in TRUTH.items() if key in model.defaults()}
    return params, simulate(model, params, count, seed=5)


def variances(model, params, shocks):
    """By the compiled step, and by the route that the likelihood takes."""
    model_state, inputs = model.start(params, shocks), np.full((len(shocks), model.variance.inputs), np.nan)
    stepped = model.variance.run(model_state.constants, model_state.state, shocks, inputs)
    return stepped, model.variance.path(params, model_state.distribution, shocks, inputs)


@pytest.fixture
def replay(name, new_engine):
    return lambda bars, **options: new_engine(name, **SHORT | options).run(bars)


@pytest.fixture
def usual(name, replay):
    """The rows for RETURNS, which several checks compare with."""
    if name not in USUAL:
        USUAL[name] = replay(bars_of(RETURNS))
    return USUAL[name]


def test_compiled_equals_a_slow_plain_version(name):
    orders = [(1, 1), (3, 1), (2, 0 if name == "arch" else 3)]
    for order in orders if catalogue.VARIANCES[name].takes_order else orders[:1]:
        model, shocks = Model.named(name, None, "zero", 50, order), clustered_returns(400, size=1.0)
        params = stirred(model)
        for path in variances(model, params, shocks):
            np.testing.assert_allclose(path.variances, slow.VARIANCES[name](params, shocks, 50), rtol=1e-9)


def test_the_slopes_that_guide_a_fit_equal_differences_of_the_likelihood(name):
    model, random = Model.named(name, None, "ar1", 50), np.random.default_rng(0)
    inputs = np.abs(random.normal(size=(600, model.variance.inputs))) * [1, -1, 1][: model.variance.inputs]
    space = ParameterSpace(Likelihood(model, Sample(clustered_returns(600, size=1.0), inputs, burn_in=10)), {})
    point = space.point(stirred(model))
    moves = 1e-6 * np.eye(len(point))
    expected = [(space.terms(point + move) - space.terms(point - move)).sum() / 2e-6 for move in moves]
    np.testing.assert_allclose(space.at(point).scores.gradient, expected, rtol=2e-3, atol=0.02)


def test_batch_equals_bar_by_bar(name, new_engine, usual):
    bars, engine = bars_of(RETURNS), new_engine(name, **SHORT)
    single = pd.DataFrame(engine.update(b.symbol, b.timestamp, b.close).as_dict() for b in bars.itertuples())
    assert single["fit"].iloc[-1] >= 2
    pd.testing.assert_frame_equal(single, usual, check_exact=True, check_dtype=False)


def test_a_run_that_is_saved_and_resumed_equals_one_that_never_stopped(name, new_engine, resumed):
    bars, options = bars_of(RETURNS), SHORT | {"horizons": ("5min", "2h")}
    whole, engine = new_engine(name, **options).run(bars), new_engine(name, **options)
    adopted = whole.index[whole.fit == 2][0]
    cuts, parts = [0, 1, 300, 601, adopted - 20, adopted - 1, adopted + 5, len(bars)], []
    for first, last in itertools.pairwise(cuts):
        parts.append(engine.run(bars[first:last]))
        assert bool(engine._core.refits.pending) == (last in (adopted - 20, adopted - 1)) or last == len(bars)
        engine = resumed(engine)
    pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), whole, check_exact=True)


def test_a_wild_number_in_any_slot_is_refused_or_stays_within_bounds(name, new_engine):
    """Without `make bounds`, only a stray access that crashes or overwrites the window is seen."""
    engine, bars = new_engine(name, **SHORT | {"lags": 4, "refit_every": 0}, horizons=("1h",)), bars_of(RETURNS)
    engine.run(bars[:700])
    core, sound = engine._core, engine._core.symbols["SIM"]
    for array in (sound.block[part] for part in ("constants", "state", "distribution", "coefficients")):
        for slot, wild in itertools.product(range(min(len(array), 45)), (-7.0, 1e9, np.nan)):
            array[slot], was = wild, array[slot]
            saved, array[slot] = save_symbol(sound, core.settings), was
            with suppress(ValueError):
                core.add(load_symbol(core.layout, "SIM", saved))
                assert len(engine.run(bars[700:702])) == 2
                np.testing.assert_array_equal(core.symbols["SIM"].window()[:699], sound.window())


def test_a_subclass_has_no_multi_step_forecast_until_it_names_one(name, monkeypatch):
    monkeypatch.setitem(
        catalogue.VARIANCES, "changed", type("Changed", (catalogue.VARIANCES[name],), {"name": "changed"})
    )
    with pytest.raises(tickvar.InputError, match="changed forecasts one bar ahead and no further"):
        tickvar.Engine("changed", horizons=("5min",))


def test_later_prices_do_not_change_earlier_forecasts(replay, usual):
    changed = np.append(RETURNS[:1300], 5 * RETURNS[1300:] + 1e-3)
    first, second = usual, replay(bars_of(changed))
    pd.testing.assert_frame_equal(first[:1301], second[:1301], check_exact=True)
    made_before = first.filter(regex="^(var|es|volatility)").columns
    assert first.loc[1301, made_before].equals(second.loc[1301, made_before])
    assert first["next_var_long_99"].iloc[-1] != second["next_var_long_99"].iloc[-1]


def test_multiplying_the_returns_multiplies_the_var(replay, usual):
    small, large = (rows.filter(regex="var_|es_") for rows in (usual, replay(bars_of(RETURNS * 3000))))
    np.testing.assert_allclose(large, 3000 * small, rtol=1e-6)


def test_interleaved_symbols_do_not_affect_one_another(replay, usual):
    alone, other = bars_of(RETURNS), bars_of(clustered_returns(1100, seed=1, size=0.01), "OTHER")
    mixed = replay(pd.concat([other, alone]).sort_values("timestamp", kind="stable"))
    pd.testing.assert_frame_equal(mixed[mixed.symbol == "SIM"].reset_index(drop=True), usual, check_exact=True)


def test_two_replays_give_the_same_numbers(replay, usual):
    first, second = usual, replay(bars_of(RETURNS, "RENAMED"))
    pd.testing.assert_frame_equal(first, second.assign(symbol=first.symbol), check_exact=True)


@pytest.mark.parametrize("plain", [False, True])
def test_a_row_agrees_with_itself_and_with_the_one_before(replay, plain):
    rows = replay(bars_of(RETURNS), levels=(0.9, 0.99), plain=plain)
    ready = rows[rows.ready]
    for side, sign, tail in (("long", -1, ready.pit), ("short", 1, 1 - ready.pit)):
        assert (ready[f"var_{side}_99"] > ready[f"var_{side}_90"]).all()
        for level in (90, 99):
            end = f"{side}_{level}"
            assert ready[f"violation_{end}"].equals(sign * ready.log_return > ready[f"var_{end}"])
            assert ready[f"violation_{end}"].equals(tail < 1 - level / 100)
            assert (ready[f"es_{end}"] >= ready[f"var_{end}"]).all()
            assert rows[f"violation_count_{end}"].equals(rows[f"violation_{end}"].cumsum())
            np.testing.assert_array_equal(rows[f"var_{end}"][2:], rows[f"next_var_{end}"][1:-1])


def test_on_its_own_data_a_model_is_violated_as_often_as_promised(name, replay):
    # With no omega, ewma's variance dies away until a price can no longer show its returns.
    count, warm_up = (4000, 500) if name == "ewma" else (24_000, 8000)
    bars = bars_of(3e-4 * own_data(name, count)[1])
    last = replay(bars, plain=True, window=warm_up, warm_up=warm_up, refit_every=0).iloc[-1]
    for level, tail in (("99", 0.01), ("99_9", 0.001)):
        low, high = stats.binom.interval(0.999, 2 * last.scored, tail)
        assert low <= last[f"violation_count_long_{level}"] + last[f"violation_count_short_{level}"] <= high


def test_a_fit_recovers_the_parameters_that_were_simulated(name):
    truth, returns = own_data(name, 12_000)
    result = tickvar.fit(returns, name, mean="zero", lags=SHORT["lags"])
    at_truth = tickvar.fit(returns, name, mean="zero", lags=SHORT["lags"], fixed=truth)
    # The truth lies in the 99.9% likelihood-ratio region, which unlike standard errors holds on a curved ridge.
    assert result.converged
    assert -1e-6 <= 2 * (result.loglik - at_truth.loglik) <= stats.chi2.ppf(0.999, len(truth))


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("upset", [np.zeros(3000), np.array([np.log(1.2)])], ids=["flat", "gap"])
def test_var_is_finite_through_an_upset_and_normal_after_it(replay, upset, plain):
    after = clustered_returns(2600, seed=2)
    rows = replay(bars_of(np.concatenate([RETURNS[:900], upset, after])), plain=plain)
    assert np.isfinite(rows.filter(regex="var_|es_|volatility|pit")[2:]).all(axis=None)
    assert rows.var_long_99[-800:].median() == pytest.approx(-np.quantile(after, 0.01), rel=0.4)
