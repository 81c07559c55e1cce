import re

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tickvar.bars.instruments import Instrument, Instruments
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.io.options import ReadOptions
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.input.positions_file import read_positions

TEXT = """portfolio,symbol,quantity,multiplier,value,timestamp
Sum,ES,-2,50,,
Sum,NA,,,1500.5,
=é,0700,3,,,2024-03-21 09:30
"""
OPEN = pd.Timestamp("2024-03-21 13:30Z").value
EXPECTED = [
    Change(NAT, "Sum", "ES", -100, True, multiplier=50),
    Change(NAT, "Sum", "NA", 1500.5, False),
    Change(OPEN, "=é", "0700", 3, True),
]


def read(path, columns=None):
    return read_positions(path, ReadOptions("America/New_York", columns=columns))


@pytest.fixture
def held(tmp_path):
    def sizes(text, columns=None):
        (tmp_path / "book.csv").write_text(text)
        changes = read(tmp_path / "book.csv", columns)
        return " ".join(f"{c.portfolio}:{c.symbol}={'' if c.is_quantity else '$'}{c.size:g}" for c in changes)

    return sizes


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
        ("portfolio,value\nA,1", "has no symbol among 'portfolio', 'value'"),
        ("portfolio,symbol,weight\nb,A,1", "has no quantity or value"),
        ("portfolio,symbol,value\nb,A,1\nb,B,lots", "line 3: 'lots' is not a number"),
        ("portfolio,symbol,value\nb,A,1\nb,B,", "line 3: there is neither"),
        ("portfolio,symbol,value\nb,A,1\nb,B,inf", "line 3: the size is inf"),
        ("portfolio,symbol,value\nb,A,1\nb,,1", "line 3: the symbol is ''"),
        ("portfolio,symbol,value\nb,A,1,500", "line 2: 4 fields, not 3"),
        ("portfolio,symbol,value\nb,A,1\nb,A,2", "line 3: 'A' is in 'b' twice for the same time; the first is at 2"),
        ("portfolio,symbol,quantity,value\nb,A,1,2", "line 2: there is both"),
        ("portfolio,symbol,quantity,multiplier\nb,A,1,-50", "line 2: the multiplier is -50"),
        ("portfolio,symbol,value,multiplier\nb,A,1,50", "line 2: a value has a multiplier"),
        ("portfolio,symbol,quantity,multipler\nb,A,1,50", "--position-columns multiplier=multipler"),
        ("portfolio,symbol,quantity,trade date\nb,A,1,2024-01-01", "--position-columns 'timestamp=trade date'"),
        ("portfolio,symbol,quantity,multiplier\nb,A,1,#N/A", "line 2: '#N/A' is no multiplier"),
        ("portfolio,symbol,quantity,timestamp\nb,A,1,\nb,B,1,n/a", "line 3: 'n/a' is no timestamp"),
        ("portfolio,symbol,quantity,contract_size\nb,A,1,50", "multiplier=contract_size"),
        ("portfolio,symbol,value ($m)\nb,A,1", "Give whole amounts"),
        *((f"symbol,Value {unit}\nA,1", "Give whole amounts") for unit in ("(MLN)", "$m", "'000", "%", "USDm", "kEUR")),
        ("symbol,MarketValueMM\nA,1", "Give whole amounts"),
        ("symbol,Position,value\nA,-2,5", "line 2: 'Position' is negative, but the value is not"),
        ("symbol,quantity,Short Qty\nA,5,0\nB,0,5", "line 3: 'Short Qty' is neither"),
        ("symbol,quantity,Dir\nA,5,1\nB,5,-1", "line 3: 'Dir' may say short"),
        ("symbol,value\n,millions\nA,60", "line 2: this gives 'value' a unit"),
        ("symbol,value\nA,60%", "line 2: '60%' is a percentage"),
        ("Amounts in thousands\nsymbol,value\nA,60", "gives a unit"),
        ("symbol,value,Scale\nA,60,mln", "line 2: 'Scale' gives a unit"),
        ("symbol,quantity,Kind\nA,-1,Long\nB,1,Short", "line 2: 'Kind' says long, but the size is negative"),
        ("symbol,quantity,Kind\nA,1,B\nB,1,S", "line 3: 'Kind' may say short. If so, pass --position-columns side="),
        ("symbol,quantity,Kind\nA,1,Margin\nB,1,Short", "line 3: 'Kind' says short"),
        ("symbol,quantity,side\nA,1,long\nB,1,", "line 3: 'side' is neither long nor short"),
        ("symbol,quantity,Market Value\nA,1,-5", "line 2: the quantity is long but the value is negative"),
        ("symbol,quantity,price,Market Value\nA,1,10,500", "line 2: the market value is far from"),
        ("symbol,quantity,Market Value\nA,1,5\nB,,7", "line 3: there is a market value but no quantity"),
        ("symbol,name,quantity,Type\nA,a,1,Cash\n,Total Bond Fund,7,Cash", "line 3: the symbol is ''"),
        ("symbol,quantity,Quoted\nA,1,GBP\nB,1,GBp", "line 3: 'Quoted' has several currencies"),
        ("symbol,value\nA,$1\nB,¥1", "line 3: 'value' has several currencies"),
        ("symbol,value\nA,1\nticker,shares\nB,1", "line 3: another table starts here"),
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


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Account,Symbol,Position,Qty\nu,A,Long,1\nu,B,Short,2\nu,C,SHORT,-3", "u:A=1 u:B=-2 u:C=-3"),
        ("Ticker,Position,Mkt Val,Type\nA,1,10,buy\nB,2,20,sell", "book:A=1 book:B=-2"),
        ("symbol,value,L/S\nA,1,L\nB,2,S", "book:A=$1 book:B=$-2"),
        ("symbol,quantity,Is short\nA,1,N\nB,2,Y", "book:A=1 book:B=-2"),
        ("symbol,quantity,Term,Rating\nA,1,Long,Buy\nB,2,Short,Sell", "book:A=1 book:B=2"),
        ("symbol,quantity,Type\nA,1,Cash\nB,-2,Short", "book:A=1 book:B=-2"),
        ("symbol,quantity\nA,1\nCash,5", "book:A=1"),
        ("symbol,quantity,Ex-Dividend Date,Expiry\nA,1,2024-02-29,2024-03-15", "book:A=1"),
        ("symbol,Value (USD),Listed in\nA,1,EUR\nB,2,JPY", "book:A=$1 book:B=$2"),
        ("symbol,quantity,price\nA,2,10\nUSD,50,1\nPrices are late, and may be wrong.", "book:A=2"),
        ("symbol,value,ccy\nA,1,USD\nB,2,ｕｓｄ", "book:A=$1 book:B=$2"),
        ("symbol,quantity,price,value\nA,2,10,20", "book:A=2"),
        ("symbol,quantity,price,Market Value\nBILL,5000,99.5,4975", "book:BILL=50"),
        ("book,symbol,qty\nTotal,CASH,1\nTotal,SUM,1\nSum,TOTAL,1", "Total:CASH=1 Total:SUM=1 Sum:TOTAL=1"),
        ("book,symbol,value\nb,CASH,1\nb,B,2\nb,Total,3\nTotal,,3", "b:CASH=$1 b:B=$2"),
        (
            "Name,Ticker,Pos,Mkt Val\nAll,,,60\nTech,,,30\na,A,1,10\nb,B,2,20\nOil,,,30\nc,C,3,30",
            "book:A=1 book:B=2 book:C=3",
        ),
        ("Symbol,Shares\nA,1\n\nTrade Date,Symbol,Shares\n2024-01-02,B,5", "book:A=1"),
    ],
)
def test_columns_and_rows_are_judged_by_their_cells(text, expected, held):
    assert held(text) == expected


def test_what_an_export_holds_besides_positions_is_set_aside_and_listed(held, caplog):
    text = """Account value
Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Type
X1,Mine,CORE**,HELD IN MONEY MARKET,,,$70.00,Cash
X1,Mine,ABCXX,FEDERAL MONEY MARKET,30,$1.00,$30.00,Cash
X1,Mine,CASH,A BANK,10,$50.00,$500.00,Cash
X1,Mine,PENNY,A TOTAL MARKET FUND,4,$1.00,$4.00,Cash
X1,Mine,Pending activity,,,,-$5.00,
X1,Mine,Account Total,--,--,--,$599.00,

"This is for your information only, and is not an offer."
Date downloaded 01/02/2024
"""
    assert held(text) == "X1:CASH=10 X1:PENNY=4"
    assert re.findall(r"line (\d+) ", caplog.text) == ["10", "11", "3", "4", "7", "8"]


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("Desk;What;How many\nd;A;2", "portfolio=desk,symbol=2,quantity=How many", "d:A=2"),
        ("symbol,quantity,value\nA,1,20", "value=", "book:A=1"),
        ("symbol,quantity,value\nA,1,20", "quantity=", "book:A=$20"),
        ("symbol,quantity,multiplier,Market Value\nA,1,50,900", "value=Market Value", "book:A=$900"),
        ("symbol,quantity,Kind\nA,1,S", "side=Kind", "book:A=-1"),
        ("symbol,quantity,Kind,Report Date\nA,1,S,2024-01-02", "side=,timestamp=", "book:A=1"),
    ],
)
def test_the_user_may_say_which_column_is_which(text, columns, expected, held):
    assert held(text, columns) == expected


@pytest.mark.parametrize(
    ("text", "columns", "complaint"),
    [
        ("symbol,Size $m\nA,1", "value=2", "Give whole amounts"),
        ("A,1\nB,2", "symbol=1,value=2", "has no header"),
        ("symbol,value\nA,1", "value=3", "has no columns called '3'"),
        ("symbol,value\nA,1", "size=2", "Give ROLE=COLUMN"),
        ("symbol,n,As of\nA,1,2024-01-02", "quantity=n", "if not, --position-columns quantity=n,timestamp="),
    ],
)
def test_but_not_so_that_they_are_misread(text, columns, complaint, held):
    with pytest.raises(InputError, match=re.escape(complaint)):
        held(text, columns)


def test_names_that_look_alike_draw_a_warning(held, caplog):
    held("portfolio,symbol,value\nTech,BRK B,1\ntech,brkb,1")
    assert "'Tech' and 'tech'" in caplog.text
    assert "'BRK B' and 'brkb'" in caplog.text


@pytest.mark.parametrize("kind", [list, pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
def test_frames_and_lists_are_read_as_files_are(kind):
    header, *lines = (line.split(",") for line in TEXT.splitlines())
    rows = [dict(zip(header, [cell or None for cell in line], strict=True)) for line in lines]
    assert read(kind(rows)) == EXPECTED
    assert read(kind([])) == []
    with pytest.raises(InputError, match="row 4: 'ES' is in 'Sum' twice"):
        read(kind([*rows, rows[0]]))


def test_nothing_is_set_aside_from_a_frame_of_our_own_columns():
    rows = [{"symbol": name, "value": 5} for name in ("Cash", "SPAXX", "Total")]
    assert read(rows) == [Change(NAT, "portfolio", row["symbol"], 5, False) for row in rows]
    with pytest.raises(InputError, match="row 4: the symbol is ''"):
        read([*rows, {"value": 15}])


@pytest.mark.parametrize("source", [None, [1], {"A": 1}, {"symbol": ["A"], "value": [1]}, {"symbol": "A", "qty": True}])
def test_what_is_no_table_of_positions_is_refused(source):
    with pytest.raises(InputError):
        read(source)


def test_trades_may_repeat_a_symbol_and_are_not_logged(caplog):
    caplog.set_level("INFO")
    trades = [{"symbol": "A", "quantity": 3, "side": "buy"}, {"symbol": "A", "quantity": 2, "side": "sell"}]
    changes = read_positions(trades, ReadOptions(), portfolio="p", are_trades=True)
    assert changes == [Change(NAT, "p", "A", 3, True), Change(NAT, "p", "A", -2, True)]
    assert not caplog.text


def test_the_callers_check_is_given_the_line(tmp_path):
    def check(change):
        if change.symbol == "NA":
            raise InputError("not that one.")

    (tmp_path / "book.csv").write_text(TEXT)
    with pytest.raises(InputError, match=r"book\.csv, line 3: not that one"):
        read_positions(str(tmp_path / "book.csv"), ReadOptions(), check=check)


@pytest.fixture
def priced(tmp_path):
    def currencies(text, base="USD", columns=None):
        (tmp_path / "book.csv").write_text(text)
        choices = ReadOptions(columns=columns, instruments=Instruments(listed={"VOD": Instrument(currency="GBX")}))
        changes = read_positions(tmp_path / "book.csv", choices, base_currency=base)
        return " ".join(f"{each.size:g}{each.currency}" for each in changes)

    return currencies


@pytest.mark.parametrize(
    ("text", "base", "expected"),
    [
        ("symbol,value,ccy\nA,1,eur\nB,2,", None, "1EUR 2"),
        ("symbol,value,currency\nA,1,$", None, "1"),
        ("symbol,value,currency\nA,1,US Dollar", None, "1"),
        ("symbol,value,currency\nA,1,usd\nB,2,GBp\nC,€3,€\nD,4,\nE,$5,CAD", "USD", "1USD 2GBX 3EUR 4 5CAD"),
        ("symbol,quantity,Quoted,Base currency\nA,1,JPY,USD\nB,2,EUR,USD", "USD", "1JPY 2EUR"),
        ("symbol,quantity,Last Price,Current Value\nA,2,$5,$10\nTotal,,,$10", "USD", "2USD"),
        ("symbol,Value (EUR)\nA,1", "EUR", "1EUR"),
        ("symbol,quantity,currency,Market Value (USD)\nA,1,JPY,7", "USD", "1JPY"),
        ("symbol,quantity,price,Market Value\nVOD,100,70,£70", "GBP", "100"),
    ],
)
def test_a_position_has_the_currency_of_its_price(text, base, expected, priced):
    assert priced(text, base) == expected


@pytest.mark.parametrize(
    ("text", "base", "complaint"),
    [
        ("symbol,value,currency\nA,1,USD\nB,1,JPY", None, "line 3: .*Pass --base-currency"),
        ("symbol,quantity,currency\nVOD,1,GBP", None, "line 2: 'VOD' is in GBP here, but in GBX"),
        *((f"symbol,value,ccy\nA,1,EUR\nB,1,{c}", "USD", "line 3: .* is no currency") for c in ("$", "Euros", "NaN")),
        ("symbol,value\nA,$1\nB,€1", "USD", "line 3: 'value' shows €.*Add a currency column"),
        ("symbol,quantity,price\nA,1,$1", "CAD", "line 2: .*Add a currency column"),
        ("symbol,quantity,price\nA,1,C$1", "USD", "line 2: .*Add a currency column"),
        ("symbol,value_eur\nA,1", "USD", "line 2: .*Add a currency column"),
        ("name,symbol,quantity\nEUR,,\na,A,1", "USD", "line 3: .*Add a currency column"),
        ("Amounts in euros\nsymbol,value\nA,1", "USD", "line 3: .*Add a currency column"),
        ("symbol,Value (USD),Listed in\nA,1,EUR", "USD", "line 2: .* shows USD, but the symbol is priced in EUR"),
        ("symbol,Value (base),currency\nA,1,EUR", "USD", "line 2: .* shows USD, but the symbol is priced in EUR"),
        ("symbol,value,currency,Value ccy\nA,1,EUR,USD", "USD", "line 2: .* shows USD"),
        ("symbol,value\nVOD,£5", "GBP", "line 2: .* priced in GBX"),
        ("symbol,quantity,Quoted,Paid\nA,1,EUR,USD", "USD", "line 2: two columns disagree on the currency"),
        ("symbol,quantity,price,Market Value,ccy\nA,1,1000,10,JPY", "USD", "line 2: the market value is far"),
    ],
)
def test_a_currency_in_doubt_is_refused(text, base, complaint, priced):
    with pytest.raises(InputError, match=complaint):
        priced(text, base)


def test_currencies_may_be_ignored(priced):
    assert priced("symbol,quantity,price,currency\nA,1,€1,EUR\nB,2,¥1,JPY", columns="currency=") == "1 2"
