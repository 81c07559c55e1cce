import re

import pandas as pd
import pytest

from tickvar import InputError
from tickvar.portfolio.input.limits import Limit, read_limits

HEADER = "portfolio,measure,limit,warn_at\n"


@pytest.fixture
def read(tmp_path):
    def limits(text):
        (tmp_path / "limits.csv").write_text(text)
        return read_limits(tmp_path / "limits.csv")

    return limits


def test_limits_keep_their_order_and_their_place(read):
    limits = read(HEADER + 'a,Next_VaR_99_1session,"25,000.00",80%\na,net,1.5M,\na,net,2e6,0.5\nb,es_97_5_close,1,')
    assert [each[:4] for each in limits] == [
        ("a", "next_var_99_1session", 25_000, 0.8),
        ("a", "net", 1_500_000, None),
        ("a", "net", 2_000_000, 0.5),
        ("b", "es_97_5_close", 1, None),
    ]
    assert limits[1].place.endswith("limits.csv, line 3")


def test_a_frame_is_read_and_a_table_may_have_no_rows(read):
    frame = pd.DataFrame({"portfolio": [7], "measure": ["gross"], "limit": [5]})
    assert read_limits(frame) == [Limit("7", "gross", 5, None, "The DataFrame, row 1")]
    assert read_limits(frame[:0]) == read(HEADER) == []


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("portfolio,limit\na,1", "has no measure column"),
        *((f"portfolio,measure,limit,{name}\na,net,1,0.8", "Call it warn_at") for name in ("wran_at", "Warning level")),
        (HEADER + ",net,1,", "line 2: there is no portfolio"),
        (HEADER + "a,net,,", "line 2: there is no limit"),
        *((HEADER + f"a,net,{cell},", f"line 2: the limit is {cell}") for cell in ("0", "-5", "inf", "5%")),
        (HEADER + 'a,net,"25,000",', "line 2: '25,000' may have decimals or thousands. Write a plain number"),
        (HEADER + "a,net,1,80", "such as 0.8 or 80%"),
        (HEADER + "a,net,1,1", "line 2: warn_at is 1"),
        (HEADER + "a,VaR99,1,", "line 2: 'VaR99' is no measure. Did you mean var_99?"),
        (HEADER + "a,delta,1,", "such as next_var_99"),
        (HEADER + "a,net,1,\na,NET,1,0.5", "line 3: this limit on net of 'a' is listed twice; the first is at 2"),
    ],
)
def test_a_bad_limit_is_refused_with_its_place(text, complaint, read):
    with pytest.raises(InputError, match=f"limits.csv.*{re.escape(complaint)}"):
        read(text)
