import math
import re

import pandas as pd
import pytest

from tickvar import InputError
from tickvar.portfolio.input.scenarios import read_scenarios

HEADER = "scenario,symbol,shock\n"


@pytest.fixture
def read(tmp_path):
    def scenarios(text):
        (tmp_path / "shocks.csv").write_text(text)
        return read_scenarios(tmp_path / "shocks.csv")

    return scenarios


def test_files_frames_and_mappings_give_the_same_scenarios_in_order(read):
    expected = {"z": {"SPY": -0.05, "0700": -1.0}, "a": {"SPY": 0.125}}
    frame = pd.DataFrame({"scenario": [*"zaz"], "symbol": ["SPY", "SPY", "0700"], "shock": [-0.05, 0.125, -1]})
    for found in (read(HEADER + "z,SPY,-5%\na,SPY,+12.5 %\nz,0700,-1"), *map(read_scenarios, (frame, expected))):
        assert repr(found) == repr(expected)
    assert read_scenarios({"SPY": "-5%"}) == {"scenario": {"SPY": -0.05}}
    assert read_scenarios({}) == read(HEADER) == {}


def test_a_bare_shock_of_one_or_more_draws_a_warning(read, caplog):
    assert read(HEADER + "a,VIX,150%\na,SPY,2") == {"a": {"VIX": 1.5, "SPY": 2}}
    assert "line 3: the shock to 'SPY' is 2, which means +200%" in caplog.text
    assert "VIX" not in caplog.text


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("symbol,shock\nA,0.1", "has no scenario column"),
        ("scenario,symbol,shock (%)\na,A,-0.5", "write any % in each cell"),
        (HEADER + "crash,A,0.1\nCrash.,B,0.1", "line 3: the scenario 'Crash.' looks like 'crash'"),
        (HEADER + "a,A,-5", "write -0.05"),
        (HEADER + "a,A,20", "write 0.2"),
        (HEADER + "a,A,-150%", "line 2: the shock to 'A' is -150%"),
        (HEADER + "a,A,", "line 2: there is no shock"),
        (HEADER + "a,A,0.1\nb,A,0.1\na,A,0.2", "line 4: in 'a', 'A' is listed twice; the first is at 2"),
    ],
)
def test_a_bad_shock_is_refused_with_its_place(text, complaint, read):
    with pytest.raises(InputError, match=f"shocks.csv.*{re.escape(complaint)}"):
        read(text)


@pytest.mark.parametrize(
    "source", [*({"A": each} for each in (math.nan, math.inf, None, True, [0.1], {})), {"a": {"A": 0}, "B": 0}, [0.1]]
)
def test_so_is_a_bad_mapping(source):
    with pytest.raises(InputError):
        read_scenarios(source)
