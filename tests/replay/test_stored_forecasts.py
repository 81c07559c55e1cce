import json

import pandas as pd
import pyarrow.parquet as pq

import tickvar
from tests.support import SAMPLES


def test_forecasts_of_version_1_still_open_and_keep_their_fields(new_engine):
    """The sample is a replay of simulated bars."""
    sample = SAMPLES / "forecasts-v1.parquet"
    rows, about = pd.read_parquet(sample), json.loads(pq.read_metadata(sample).metadata[b"tickvar"])
    assert about["version"] == 1
    counts = rows.filter(like="violation_count").iloc[-1]
    assert list(tickvar.backtest(sample)["violations"]) == list(counts)
    today = new_engine(**about["settings"]).run(rows[["timestamp", "symbol", "close"]])
    pd.testing.assert_series_equal(today.dtypes[rows.columns], rows.dtypes)
