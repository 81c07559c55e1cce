import re

import pandas as pd
import pytest

from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.io.options import ReadOptions
from tickvar.portfolio.positions import Change
from tickvar.portfolio.positions_file import read_positions

TEXT = """portfolio,symbol,quantity,multiplier,value,timestamp
Sum,ES,-2,50,,
Sum,NA,,,1500.5,
=é,0700,3,,,2024-03-21 09:30
"""
OPEN = pd.Timestamp("2024-03-21 13:30Z").value
EXPECTED = [
    Change(NAT, "Sum", "ES", -100, True),
    Change(NAT, "Sum", "NA", 1500.5, False),
    Change(OPEN, "=é", "0700", 3, True),
]


def read(path):
    return read_positions(path, ReadOptions("America/New_York"))


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        ("Positions at noon\n\n" + TEXT.upper().split("\n")[0] + "\n" + TEXT.split("\n", 1)[1]).encode("utf-8-sig"),
        TEXT.replace(",", ";").replace("1500.5", "1.500,5").replace("2024-03-21", "21.03.2024").encode("cp1252"),
        TEXT.replace(",,\n", "\n").replace("-2,", "(2),").replace("1500.5", '"$1,500.50"').encode(),
    ],
    ids=["plain", "utf-16", "titled", "european", "typed"],
)
def test_text_in_any_dialect_gives_the_same_positions(content, tmp_path):
    (tmp_path / "book.csv").write_bytes(content)
    assert read(tmp_path / "book.csv") == EXPECTED


@pytest.mark.parametrize("name", ["book.parquet", "book.xlsx", "book.jsonl"])
def test_so_do_other_formats(name, tmp_path):
    table = pd.DataFrame([line.split(",") for line in TEXT.replace("=é", "'=é").splitlines()[1:]])
    table = table.replace("", None).set_axis(TEXT.split()[0].split(","), axis=1)
    table = table.astype({"quantity": float, "multiplier": float, "value": float})
    if name.endswith("jsonl"):
        table.to_json(tmp_path / name, orient="records", lines=True)
    else:
        (table.to_parquet if name.endswith("parquet") else table.to_excel)(tmp_path / name, index=False)
    assert read(tmp_path / name) == EXPECTED


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "is empty"),
        ("portfolio,symbol,value\n", "holds no positions"),
        ("symbol,value\nA,1", "has no portfolio among 'symbol', 'value'"),
        ("portfolio,symbol,weight\nb,A,1", "has no quantity or value"),
        ("portfolio,symbol,value\nb,A,1\nb,B,lots", "line 3: 'lots' is not a number"),
        ("portfolio,symbol,value\nb,A,1\nb,B,", "line 3: there is neither"),
        ("portfolio,symbol,value\nb,A,1\nb,B,inf", "line 3: the size is inf"),
        ("portfolio,symbol,value\nb,A,1\nTotal,,1", "line 3: the symbol is ''"),
        ("portfolio,symbol,value\nb,A,1,500", "line 2: 4 fields, not 3"),
        ("portfolio,symbol,value\nb,A,1\nb,A,2", "line 3: 'A' is in 'b' twice for the same time; the first is at 2"),
        ("portfolio,symbol,quantity,value\nb,A,1,2", "line 2: there is both"),
        ("portfolio,symbol,quantity,multiplier\nb,A,1,-50", "line 2: the multiplier is -50"),
        ("portfolio,symbol,value,multiplier\nb,A,1,50", "line 2: a value has a multiplier"),
        ("portfolio,symbol,quantity,multipler\nb,A,1,50", "'multipler'. Name it multiplier"),
        ("portfolio,symbol,quantity,trade date\nb,A,1,2024-01-01", "'trade date'. Name it timestamp"),
        ("portfolio,symbol,quantity,multiplier\nb,A,1,#N/A", "line 2: '#N/A' is no multiplier"),
        ("portfolio,symbol,quantity,timestamp\nb,A,1,\nb,B,1,n/a", "line 3: 'n/a' is no timestamp"),
        ("portfolio,symbol,quantity,contract_size\nb,A,1,50", "Name it multiplier"),
        ("portfolio,symbol,value ($m)\nb,A,1", "Give whole amounts"),
        ("portfolio,symbol,quantity,L/S\nb,A,1,S", "make short sizes negative"),
        ("portfolio,symbol,quantity,side\nb,A,1,short", "make short sizes negative"),
        ("portfolio,symbol,value,currency\nb,A,1,USD\nb,B,1,JPY", "several currencies: JPY, USD"),
        ("portfolio,symbol,value,timestamp\nb,A,1,soon", "line 2: 'soon' is no timestamp. Use UTF-8"),
        ("portfolio,symbol,value,timestamp\nb,A,1,03/04/2024", "line 2: '03/04/2024' may be 3 April"),
        ("portfolio,symbol,value,timestamp\nb,A,1,2024-11-03 01:30", "happened twice in America/New_York"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_place(text, complaint, tmp_path):
    (tmp_path / "book.csv").write_text(text)
    with pytest.raises(InputError, match=f"book.csv.*{re.escape(complaint)}"):
        read(tmp_path / "book.csv")
