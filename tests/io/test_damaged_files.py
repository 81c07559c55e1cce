import bz2
import gzip
import io
import json
import lzma
import random
import struct
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import tickvar

DAYS = ["2024-07-01", "2024-07-02"]
ROWS = 20_000
LONG = "A" * 100_000


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "prices").write_bytes(data)
        return tickvar.read_bars(tmp_path / "prices", **options)

    return read


@pytest.fixture
def refused(read):
    def refused(data, cause):
        with pytest.raises(tickvar.InputError, match=f"prices.*{cause}"):
            read(data)

    return refused


def bars(rows=ROWS, **more):
    return pa.table({"timestamp": 1_719_792_000 + 60 * np.arange(rows), "close": np.full(rows, 10.0), **more})


def parquet(table, **options):
    pq.write_table(table, file := io.BytesIO(), **{"compression": "zstd", "store_schema": False} | options)
    return file.getvalue()


def arrow(table, new=pa.ipc.new_file, compression="zstd"):
    with new(file := io.BytesIO(), table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table)
    return file.getvalue()


def stream(table, compression="zstd"):
    return arrow(table, pa.ipc.new_stream, compression)


def workbook(far=None, notes=None):
    book = openpyxl.Workbook()
    for row in [["date", "close"], *([day, 10.5] for day in DAYS)]:
        book.active.append(row)
    if far:
        book.active[far] = "note"
    if notes:
        sheet = book.create_sheet("Notes", 0)
        sheet["A1"] = sheet[notes] = "note"
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def repeated(text, rows=ROWS):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [text])


def test_an_arrow_offset_past_its_buffer_is_refused(refused):
    data = arrow(pa.table({"date": DAYS, "close": [1.0, 2.0]}), compression=None)
    refused(data.replace(struct.pack("<3i", 0, 10, 20), struct.pack("<3i", 0, 1 << 30, 20)), "damaged")


@pytest.mark.parametrize("write", [parquet, arrow, stream])
@pytest.mark.parametrize("word", [b"QQQQ", b"symbol"])
def test_text_that_is_not_utf8_is_refused(refused, write, word):
    refused(write(bars(2, symbol=["QQQQ"] * 2), compression=None).replace(word, b"\xff" + word[1:]), "UTF-8")


@pytest.mark.parametrize("write", [parquet, arrow, stream])
def test_changed_bytes_give_bars_or_a_refusal(read, write):
    rng, data = random.Random(0), write(bars(5, symbol=repeated("SPY", 5), note=list("abcde")), compression=None)
    for _ in range(100):
        changed = bytearray(data)
        changed[rng.randrange(8, len(data))] = rng.choice([0, 127, 255, rng.randrange(256)])
        with suppress(tickvar.InputError):
            read(changed)


@pytest.mark.parametrize("line", [{"symbol": "A\ud800"}, {"\udc00": 1}])
def test_half_a_character_in_json_is_refused(refused, line):
    refused(json.dumps({"date": DAYS[0], "close": 1} | line).encode(), "line 1")


def test_half_a_character_in_a_frame_is_refused():
    frame = pd.DataFrame({"date": DAYS, "close": 1.0, "symbol": pd.Series(["A\ud800"] * 2, dtype=object)})
    with pytest.raises(tickvar.InputError, match="not Unicode"):
        tickvar.read_bars(frame)


@pytest.mark.parametrize("write", [parquet, arrow, stream])
def test_a_long_symbol_in_a_dictionary_is_refused_undecoded(refused, write):
    refused(write(bars(symbol=repeated(LONG))), "over 200 characters")


@pytest.mark.parametrize("write", [parquet, arrow, stream])
@pytest.mark.parametrize("fill", [pa.nulls, lambda rows: np.zeros(rows, np.int8)])
def test_runs_of_rows_that_expand_too_far_are_refused(refused, write, fill):
    refused(write(pa.table({"timestamp": fill(5_000_000), "close": fill(5_000_000)})), "expands")


@pytest.mark.parametrize("write", [parquet, arrow, stream])
def test_one_huge_compressed_cell_is_refused(refused, write):
    refused(write(bars(1, note=["A" * (65 << 20)])), "expands")


def test_other_ways_to_repeat_a_long_text_are_refused(refused):
    refused(arrow(bars(note=pa.RunEndEncodedArray.from_arrays([ROWS], [LONG]))), "expands")
    one = pa.array([LONG], pa.string_view()).buffers()
    views = pa.Array.from_buffers(pa.string_view(), ROWS, [None, pa.py_buffer(one[1].to_pybytes()[:16] * ROWS), one[2]])
    refused(arrow(bars(note=views)), "expands")
    refused(parquet(bars(1, note=pa.ListArray.from_arrays([0, 1000], repeated(LONG, 1000)))), "expands")
    prefixes = {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}
    refused(parquet(bars(1000, note=[LONG] * 1000), **prefixes), "expands")


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_parquet_that_compresses_well_is_read(read, version):
    rows, encodings = 200_000, {"timestamp": "DELTA_BINARY_PACKED", "note": "DELTA_BYTE_ARRAY"}
    table = bars(rows, symbol=["SPY"] * rows, note=["regular"] * rows, flags=[["odd lot" * 10]] * rows)
    options = {"use_dictionary": ["symbol", "close", "flags.list.element"], "column_encoding": encodings}
    assert len(read(parquet(table, data_page_version=version, row_group_size=70_000, **options))) == rows


@pytest.mark.parametrize("far", ["CA1048576", "XFD1048576", "XFD5000"])
def test_a_far_cell_refuses_only_its_own_sheet(read, refused, caplog, far):
    refused(workbook(far), "stray cell")
    assert len(read(workbook(notes=far), sheet="Sheet")) == 2
    assert "Notes" not in caplog.text
    assert len(read(workbook(notes=far))) == 2
    assert "'Notes' expands too far" in caplog.text


def test_a_long_shared_string_in_many_cells_is_refused(refused):
    with zipfile.ZipFile(io.BytesIO(workbook())) as book:
        members = {name: book.read(name) for name in book.namelist()}
    rows = '<row><c t="s"><v>0</v></c></row>' * 5000
    members["xl/sharedStrings.xml"] = f"<sst><si><t>{LONG}</t></si></sst>"
    members["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    refused(zipped(members), "expands")


def test_a_damaged_old_workbook_is_refused(refused):
    refused(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + b"\xfe" * 2000, "")


def test_too_many_columns_or_keys_are_refused(refused):
    refused(b"date,close" + b"," * 500_000 + b"\n2024-07-01,1\n", "columns")
    refused(json.dumps(dict.fromkeys(range(30_000), 1)).encode(), "columns")
    refused(b"".join(b'{"k%d":1}\n' % k for k in range(10_000)), "10,000 keys")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: pa.compress(data, "zstd")])
def test_a_packed_stream_that_inflates_too_far_is_refused(refused, pack):
    refused(bytes(pack(b"0" * (1 << 20))) * 17, "inflates")


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_other_zip_methods_are_read(read, method):
    assert len(read(zipped({"a.csv": "date,close\n2024-07-01,1\n"}, method))) == 1


def test_a_zip_that_understates_its_bzip2_is_not_inflated_at_once(refused):
    size = 40 << 20
    data = zipped({"a.csv": b"0" * size}, zipfile.ZIP_BZIP2).replace(struct.pack("<I", size), struct.pack("<I", 99))
    tracemalloc.start()
    try:
        refused(data, "inflates")
        assert tracemalloc.get_traced_memory()[1] < size / 2
    finally:
        tracemalloc.stop()


def test_parquet_statistics_that_do_not_fit_the_schema_are_refused(refused):
    optional, required = b"\x25\x02\x18\x05close", b"\x25\x00\x18\x05close"
    refused(parquet(bars(2)).replace(optional, required), "cannot be read")


def test_a_stray_cell_that_fits_in_memory_is_a_footer(read):
    assert len(read(workbook("XFD9"))) == 2
