import json

import numpy as np
import pandas as pd
import pytest

import tickvar
from tests.support import run_tickvar
from tickvar.models import catalogue


def test_simulate_then_fit_then_replay(tmp_path):
    for name in ("a.parquet", "b.parquet"):
        run_tickvar(
            "simulate", "--model", "gjr", "--fixed", "gamma=0.1,alpha=0.02", "--seed", 3, "--out", name, cwd=tmp_path
        )
    bars = pd.read_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(bars, pd.read_parquet(tmp_path / "b.parquet"))

    done = run_tickvar(
        "fit", "a.parquet", "--model", "gjr", "--against", "garch", "--out", "fit.json", "--json", cwd=tmp_path
    )
    printed, result = json.loads(done.stdout), tickvar.fit(np.diff(np.log(bars.close)), "gjr")
    assert printed.pop("likelihood_ratio")["p_value"] < 1e-6
    assert all(hasattr(result, key) for key in printed)
    assert printed["params"] == pytest.approx(result.params, rel=1e-3)

    done = run_tickvar("replay", "a.parquet", "--params", "fit.json", "--refit-every", 0, "--json", cwd=tmp_path)
    (symbol,) = json.loads(done.stdout)["symbols"]
    assert (symbol["scored"], symbol["refits"]) == (9999, 0)


def test_models_lists_the_catalogue():
    listed = json.loads(run_tickvar("models", "--json").stdout)
    assert [each["name"] for each in listed["models"]] == catalogue.names()
