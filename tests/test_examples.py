import subprocess
import sys

import pytest

from tests.models.test_daily_models import own_data
from tests.stream.test_daily_forecasts import days_of
from tests.support import ROOT, bars_of, clustered_returns


@pytest.mark.parametrize(
    ("script", "options", "figures"),
    [
        ("khumalo.py", ["--last", "400"], 12 * 8),
        ("wang_hsu.py", ["--last", "1300"], 4 * 8),
        ("zhang.py", ["--horizon", "50", "--refit-every", "0"], 24 * 8),
    ],
)
def test_each_paper_gives_its_whole_table(tmp_path, script, options, figures):
    bars_of(clustered_returns(10_500)).to_parquet(tmp_path / "bars.parquet")
    command = [sys.executable, ROOT / "examples" / script, tmp_path / "bars.parquet", *options]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "NaN" not in done.stdout
    assert sum(word[-1].isdigit() or word[-1] in "%)" for word in done.stdout.split()) >= figures


def test_the_realized_volatility_example_gives_its_three_tables(tmp_path):
    _, returns, realized = own_data("rv-arfima", 1100, lags=3)
    days_of(returns, realized).to_parquet(tmp_path / "days.parquet")
    script = ROOT / "examples" / "asai_mcaleer_medeiros.py"
    command = [sys.executable, script, tmp_path / "days.parquet", "--lags", "3", "--crisis", "2014"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "False" not in done.stdout
    for line, count in (("kink_slope", 1), ("HLN", 4), ("Mincer", 4), ("beside", 4), ("duration", 4)):
        assert done.stdout.count(line) == count
    assert "nan" not in "".join(line for line in done.stdout.splitlines() if "duration" not in line)
