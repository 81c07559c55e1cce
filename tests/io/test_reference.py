"""The tables of instruments and announcements."""

import msgspec
import pandas as pd
import polars as pl
import pytest

from tickvar import InputError
from tickvar.bars.instruments import Instrument
from tickvar.calendars.announcements import Announcement
from tickvar.io.reference import instruments_of, read_announcements, read_instruments
from tickvar.stream.reference import SavedTables

NEW_YORK = "America/New_York"
USUAL = instruments_of(NEW_YORK, None, None)
PAYROLLS = pd.Timestamp("2024-03-08T13:30Z").value


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return write


def test_a_symbol_takes_what_it_leaves_out_from_its_calendar_or_else_from_the_options(file):
    table = file("Symbol;Time Zone;Calendar;Shift\n0700;;XHKG;\nNA;Europe/Paris;;\nCL;;;100,5\n")
    known = instruments_of(None, "XNYS", table)
    assert known.of("0700") == Instrument("Asia/Hong_Kong", "XHKG")
    assert known.of("NA") == Instrument("Europe/Paris", None)
    assert known.of("CL") == Instrument(NEW_YORK, "XNYS", 100.5)
    assert known.of("SPY") == Instrument(NEW_YORK, "XNYS")


def test_currencies_and_margins_are_read_in_the_usual_spellings(file):
    expected = {"A": Instrument(currency="GBX"), "B": Instrument(currency="USD", margined=True), "C": Instrument()}
    assert read_instruments(file("symbol,currency,margined\nA,GBp,No\nB,usd,TRUE\nC,,\n")) == expected
    for flags in ([False, True, None], [0, 1, None]):
        frame = pd.DataFrame({"symbol": [*"ABC"], "currency": ["GBX", "USD", None], "margined": flags})
        assert read_instruments(frame) == expected


def test_an_instrument_that_was_saved_without_a_currency_loads():
    saved = msgspec.msgpack.encode({"instruments": {"A": ["UTC", None, 5.0, 2.0]}})
    assert msgspec.msgpack.decode(saved, type=SavedTables).instruments == {"A": Instrument("UTC", None, 5.0, 2.0)}


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_frames_are_read_as_files_are(kind):
    frame = kind({"symbol": [7203, 9984], "timezone": ["Asia/Tokyo", None], "shift": [None, 5.0]})
    assert read_instruments(frame) == {"7203": Instrument("Asia/Tokyo"), "9984": Instrument(shift=5.0)}
    frame = kind({"timestamp": [pd.Timestamp("2024-03-08 08:30").to_pydatetime()], "kind": ["payrolls"]})
    assert read_announcements(frame, USUAL).rows == [Announcement(PAYROLLS, "payrolls")]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("symbol,timezone\nA,UTC\nB,Mars/Olympus\n", "line 3: there is no time zone 'Mars/Olympus'"),
        ("symbol,calendar\nA,XNYS\n\nB,NOPE\n", "line 4: there is no calendar 'NOPE'"),
        ("symbol,shift\nA,1\nB,2\nA,1\n", "line 4: the symbol 'A' is listed twice; the first is at 2"),
        ("symbol,shift\nA,much\n", "line 2: 'much' is not a number"),
        ("symbol,shift\nA,#N/A\n", "line 2: '#N/A' is no shift"),
        ("symbol,shift\nA,-5\n", "line 2: the shift is -5"),
        ("symbol,shift\nA,inf\n", "line 2: the shift is inf"),
        ("symbol,multiplier\nA,0\n", "line 2: the multiplier is 0"),
        ("symbol,currency\nA,$\n", "line 2: the currency is '.'. Give its code"),
        ("symbol,margined\nA,no\nB,maybe\n", "line 3: 'maybe' .* Give true or false"),
        ("symbol,shift\n,5\n", "line 2: there is no symbol"),
        ("symbol,shift\nA,1,2\n", "line 2: 3 fields"),
        ("symbol,timzone\nA,UTC\n", "Call it timezone"),
        ("name,shift\nA,1\n", "no symbol column"),
    ],
)
def test_a_bad_instrument_is_refused_with_its_line(file, text, complaint):
    with pytest.raises(InputError, match=rf"table\.csv.*{complaint}"):
        read_instruments(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "timestamp,kind\n2024-03-08T13:30:00Z,payrolls\n",
        "Event,Date,Time\npayrolls,2024-03-08,08:30\n",
        "timestamp,kind,symbol\n1709904600,payrolls,\n1709904600,payrolls,\n",
    ],
)
def test_announcements_are_read_in_the_usual_forms(file, text):
    assert read_announcements(file(text), USUAL).rows == [Announcement(PAYROLLS, "payrolls")]


def test_a_table_may_have_no_rows(file):
    assert read_announcements(file("timestamp,kind\n"), USUAL).rows == []
    assert read_instruments(file("symbol,shift\n")) == read_instruments(pd.DataFrame(columns=["symbol"])) == {}


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("soon,CPI", "line 3: 'soon'"),
        (",CPI", "line 3: .*timestamp"),
        ("2024-03-12 08:30,", "line 3: there is no kind"),
        ("2024-03-10 02:30,CPI", "line 3: .*never happened"),
        ("2024-11-03 01:30,CPI", "line 3: .*happened twice"),
    ],
)
def test_a_bad_announcement_is_refused_with_its_line_and_no_option_that_does_not_apply(file, row, complaint):
    with pytest.raises(InputError, match=complaint) as raised:
        read_announcements(file(f"timestamp,kind\n2024-03-08 08:30,payrolls\n{row}\n"), USUAL)
    assert "--" not in str(raised.value)


def test_dates_alone_and_unread_columns_draw_warnings(file, caplog):
    read_announcements(file("timestamp,kind,impact\n2024-03-08,earnings,high\n"), USUAL)
    assert "no time of day" in caplog.text
    assert "not read: 'impact'" in caplog.text


def test_forms_may_be_mixed_and_a_date_starts_on_its_symbols_own_clock(file, caplog):
    known = instruments_of(NEW_YORK, None, pd.DataFrame({"symbol": ["7203"], "timezone": ["Asia/Tokyo"]}))
    rows = "2024-03-08 08:30,a,\n2024-03-09T19:00:00Z,b,\n2024-03-26,c,7203\n2024-03-27 12:45,d,7203\n"
    table = read_announcements(file(f"timestamp,kind,symbol\n{rows}"), known)
    expected = ["2024-03-08T13:30Z", "2024-03-09T19:00Z", "2024-03-25T15:00Z", "2024-03-27T16:45Z"]
    assert [each.time for each in table.rows] == [pd.Timestamp(each).value for each in expected]
    assert "line 4: there is no time of day" in caplog.text
    assert "line 5: there is no offset" in caplog.text
