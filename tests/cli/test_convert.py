import gzip
import json
import os

import pandas as pd
import pytest

import tickvar
from tests.io.dialects import known_bars, write_in_some_dialect
from tests.support import run_tickvar


def test_what_is_written_reads_back_with_negative_prices_and_text_as_text(tmp_path):
    bars = known_bars(symbols=("-SPREAD", "=X"))
    bars.loc[bars.symbol == "-SPREAD", "close"] *= -1
    (tmp_path / "in.gz").write_bytes(gzip.compress(bars.to_csv(index=False, sep=";", decimal=",").encode()))
    with (tmp_path / "in.gz").open() as given:
        environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
        done = run_tickvar("convert", "-", "--out", tmp_path / "a.csv", "--json", stdin=given, env=environment)
    assert json.loads(done.stdout)["bars"] == len(bars)  # numba would have reported any kernel here
    assert "standard input: 600 bars of 30min" in done.stderr
    assert set(pd.read_csv(tmp_path / "a.csv").symbol) == {"'-SPREAD", "'=X"}
    pd.testing.assert_frame_equal(tickvar.read_bars(tmp_path / "a.csv"), bars)


def test_an_ordinary_file_gives_the_forecasts_of_its_clean_twin(tmp_path, new_engine):
    bars, out = known_bars(), tmp_path / "rows.parquet"
    file = write_in_some_dialect(bars, tmp_path, "Europe/Berlin", seed=3)
    run_tickvar("replay", file, "--model", "garch", "--timezone", "Europe/Berlin", "--out", out)
    pd.testing.assert_frame_equal(pd.read_parquet(out), new_engine("garch", timezone="Europe/Berlin").run(bars))


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--out", "b.csv"], "line 2: '03/04/2024' may be 3 April or 4 March"), (["--out", "a.csv"], "overwrite")],
)
def test_a_refusal_writes_nothing(tmp_path, options, message):
    (tmp_path / "a.csv").write_text("date,close\n03/04/2024,1\n")
    assert message in run_tickvar("convert", "a.csv", *options, status=2, cwd=tmp_path).stderr
    assert [each.name for each in tmp_path.iterdir()] == ["a.csv"]
