import pandas as pd
import pytest

import tickvar
from tests.support import bars_of, clustered_returns


def test_csv_and_parquet_give_the_same_bars(tmp_path):
    bars = bars_of(clustered_returns(70_000))
    bars.to_csv(tmp_path / "a.csv", index=False)
    bars.to_parquet(tmp_path / "a.parquet")
    for name in ("a.csv", "a.parquet"):
        pd.testing.assert_frame_equal(tickvar.read_bars(tmp_path / name), bars, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("timestamp,close\n2024-01-01,1\n\n2024-01-02,abc\n", "line 4: 'abc' is not a number"),
        ("timestamp,close\n2024-01-01,1\nsoon,2\n", "line 3: 'soon' is no timestamp"),
        ("timestamp,close\n2024-01-01,1,5\n", "line 2: 3 fields"),
        ("timestamp,open\n2024-01-01,1\n", "no close column"),
        ("timestamp,close\n", "holds no bars"),
    ],
)
def test_an_error_names_the_file_and_the_line(tmp_path, text, message):
    (tmp_path / "prices.csv").write_text(text)
    with pytest.raises(tickvar.InputError, match=f"prices.csv.*{message}"):
        tickvar.read_bars(tmp_path / "prices.csv")
