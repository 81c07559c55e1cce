from itertools import pairwise

import pandas as pd
import pytest

import tickvar
from benchmarks.verdicts import with_horizons
from tickvar.evaluation import spool
from tickvar.evaluation.backtest import run_tests

ROWS = pd.concat(with_horizons("2,000 minutes", seed).assign(symbol=name) for seed, name in enumerate(["B", "../A"]))
ROWS = ROWS.sort_values("timestamp", kind="stable").assign(ready=True)


@pytest.mark.parametrize("max_rows", [150, 777, 2000, 5000])
def test_the_latest_rows_come_back_as_a_backtest_reads_them(tmp_path, monkeypatch, max_rows):
    monkeypatch.setattr(spool, "BUFFER_ROWS", 500)
    kept = spool.Spool(tmp_path, "symbol", max_rows)
    for first, last in pairwise([0, 1, 1, 700, 3001, 4000]):
        kept.add(ROWS[first:last])
    found = pd.DataFrame([row for each in kept.series("UTC") for row in run_tests(each).results])
    pd.testing.assert_frame_equal(found, tickvar.backtest(ROWS.groupby("symbol").tail(max_rows)), check_exact=True)
    assert max(each.stat().st_size for each in tmp_path.iterdir()) <= max_rows * ROWS.shape[1] * 8


def test_a_disk_that_fails_costs_the_verdict_and_not_the_replay(tmp_path, caplog):
    kept = spool.Spool(tmp_path / "absent", "symbol")
    kept.add(ROWS)
    assert list(kept.series("UTC")) == []
    assert "TMPDIR" in caplog.text
