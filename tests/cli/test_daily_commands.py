import json

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import run_tickvar


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    path = tmp_path_factory.mktemp("days") / "days.csv"
    run_tickvar("simulate", "--model", "rv-ar", "--fixed", "gamma=-0.08", "--bars", 600, "--out", path)
    return path


def test_simulate_then_fit_then_replay(days, tmp_path):
    bars, saved = pd.read_csv(days), tmp_path / "fit.json"
    options = "--model", "rv-ar", "--fixed", "kink_slope=0", "--against", "gamma=0", "--out", saved, "--json"
    printed = json.loads(run_tickvar("fit", days, *options).stdout)
    result = tickvar.fit(np.diff(np.log(bars.close)), "rv-ar", realized=bars.realized[1:], fixed={"kink_slope": 0})
    assert printed["params"] == pytest.approx(result.params, rel=0.01)
    assert abs(printed["params"]["gamma"] + 0.08) < 3 * printed["std_errors"]["sandwich"]["gamma"]
    assert printed["likelihood_ratio"]["degrees_of_freedom"] == 1
    assert printed["likelihood_ratio"]["p_value"] < 1e-6
    assert printed["simulation_error"] > 0

    bars.assign(realized=1e4 * bars.realized[:-2]).to_csv(other := tmp_path / "percent.csv", index=False)
    options = "--params", saved, "--refit-every", 0, "--jobs", 2, "--json"
    summary = json.loads(run_tickvar("replay", other, *options).stdout)
    assert summary["symbols"][0]["scored"] == 599
    assert "on 2 of the last 599 days" in summary["warnings"][0]
    assert "not in the unit that was fitted" in summary["warnings"][1]


def test_daily_models_are_compared_with_others_on_the_same_days(days):
    ranking = tickvar.compare(days, "lhar,historical", warm_up=300, refit_every=0, rank_by="qlike")
    assert ranking[["model", "bars"]].to_numpy().tolist() == [["lhar:empirical", 299], ["historical:empirical", 299]]


def test_a_fit_says_which_option_it_lacks(days, tmp_path):
    pd.read_csv(days).drop(columns="realized").to_csv(closes := tmp_path / "closes.csv", index=False)
    assert "--realized" in run_tickvar("fit", closes, "--model", "lhar", status=2).stderr
