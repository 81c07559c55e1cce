import numpy as np
import pytest

import tickvar

DAYS = (
    "date,close,change,{}\n2024-03-04,100,0.5,1e-4\n2024-03-05,101,1.0,\n2024-03-06,99,-2.0,4e-4\n2024-03-07,99,0,0\n"
)
GIVEN = [1e-4, np.nan, 4e-4, np.nan]


def written(folder, text):
    path = folder / "days.csv"
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("name", "options"), [("Realized", {}), ("RV 5", {"realized": "rv_5"}), ("x", {"realized": "4"})]
)
def test_daily_closes_come_with_their_realized_variance(tmp_path, name, options):
    bars = tickvar.read_bars(written(tmp_path, DAYS.format(name)), **options)
    assert list(bars) == ["timestamp", "symbol", "close", "realized"]
    np.testing.assert_array_equal(bars["realized"], GIVEN)


def test_percent_returns_have_their_variance_in_squared_percent(tmp_path):
    bars = tickvar.read_bars(written(tmp_path, DAYS.format("rv")), returns="change", percent=True, realized="rv")
    np.testing.assert_allclose(bars["realized"], np.array([np.nan, *GIVEN]) / 1e4)
    np.testing.assert_allclose(-np.log(bars["adjustment"][1:]), [0.005, 0.01, -0.02, 0])


def test_a_column_called_realized_beside_minute_bars_is_something_else(tmp_path):
    path = written(tmp_path, "time,close,realized\n2024-03-04 09:30,100,-5\n2024-03-04 09:31,101,20\n")
    assert "realized" not in tickvar.read_bars(path)
    with pytest.raises(tickvar.InputError, match="several rows a day"):
        tickvar.read_bars(path, realized="realized")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (DAYS.format("rv"), {"realized": "change"}, "line 4: '-2.*' is no realized variance"),
        (DAYS.format("rv"), {"realized": "rk"}, "no column 'rk'. Give --realized one of"),
        (DAYS.format("rv"), {"realized": "rv", "bar": "1d"}, "Drop --bar"),
        ("date,AAA,BBB,rv\n2024-03-04,1,2,1e-4\n2024-03-05,1,2,1e-4\n", {"realized": "rv"}, "2 symbols side by side"),
    ],
)
def test_what_cannot_be_a_realized_variance_is_refused(tmp_path, text, options, message):
    with pytest.raises(tickvar.InputError, match=message):
        tickvar.read_bars(written(tmp_path, text), **options)
