import subprocess
import sys

import pytest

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
