"""Refits of the jump models, on generated markets of the kinds that mislead their likelihood."""

import numpy as np
import pytest
from scipy import signal

from tests.support import bars_of, clustered_returns
from tickvar.models.model import Model
from tickvar.models.volatility.jumps import FiegarchJump
from tickvar.stream.refit.job import Job, RefitConfig, refit
from tickvar.stream.settings import Settings

LAGS = 200
RETURNS = clustered_returns(2000)
NORMAL = 3e-4 * np.random.default_rng(0).normal(size=8000)


def refitted(name, returns, in_force=None, plain=False):
    settings = Settings.chosen(name, lags=LAGS, plain=plain)
    outcome = refit(Job(RefitConfig.of(settings), returns[:, None], in_force))
    return outcome if isinstance(outcome, str) else dict(zip(settings.model.defaults(), outcome.params, strict=True))


def volatility(name, params, returns):
    return Model.named(name, None, "zero", LAGS).run(params, returns, np.empty((len(returns), 0))).sigmas


@pytest.mark.parametrize("name", ["egarch-jump", "fiegarch-jump"])
def test_volatility_follows_a_crisis_after_a_window_with_many_tiny_returns(name):
    """As where a price bounces between bid and ask. The published fit calls every other return a jump."""
    window = clustered_returns(5000) * np.exp(np.sin(np.arange(5000) / 200))
    window *= np.where(np.random.default_rng(1).random(5000) < 0.25, 0.02, 1.0)
    sigmas = volatility(name, refitted(name, window), np.append(window, 20 * NORMAL[:1000]))
    assert np.median(sigmas[-500:]) == pytest.approx(20 * 3e-4, rel=0.35)


def test_a_rally_does_not_sink_the_volatility_after_a_window_in_which_only_signs_mattered():
    window = NORMAL[:1000] * np.exp(signal.lfilter([0, -0.05], [1, -0.99], NORMAL[:1000] / 3e-4))
    sigmas = volatility("egarch-jump", refitted("egarch-jump", window), np.append(window, NORMAL[1000:2000] + 1e-4))
    assert sigmas[-500:].min() > 0.2 * 3e-4


def test_rare_jumps_are_told_from_other_returns_even_after_a_window_with_none(new_engine):
    returns, places = NORMAL.copy(), np.arange(3250, 8000, 500)
    returns[places] = 3e-4 * np.resize([8, -7, -10, 9], len(places))
    rows = new_engine("egarch-jump").run(bars_of(returns))[1:]
    assert np.flatnonzero(rows.jump_probability > 0.9)[-5:].tolist() == places[-5:].tolist()


def test_a_published_fit_has_common_jumps_and_gives_way_to_one_with_rare_ones():
    published = refitted("egarch-jump", RETURNS, plain=True)
    assert published["lambda0"] / (1 - published["rho"]) > 0.02
    own = refitted("egarch-jump", RETURNS, published)
    assert own["lambda0"] / (1 - own["rho"]) <= 0.001


def test_a_plain_search_that_collapses_onto_zeros_is_refused_as_it_would_be_at_its_end_but_sooner(monkeypatch):
    window = RETURNS[:1000] * (np.random.default_rng(1).random(1000) > 0.3)
    passes, path = [], FiegarchJump.path
    monkeypatch.setattr(FiegarchJump, "path", lambda *given: passes.append(None) or path(*given))
    assert refitted("fiegarch-jump", window, plain=True) == "not_converged"
    early = len(passes)
    monkeypatch.setattr(FiegarchJump, "max_log_density", np.inf)
    assert refitted("fiegarch-jump", window, plain=True) == "not_converged"
    assert early < 0.2 * (len(passes) - early)
