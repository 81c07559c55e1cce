"""Known bars, written as a seeded choice of the ways in which people and programs write them."""

import csv
import gzip
import io
import random
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa

FIELDS = ["open", "high", "low", "close", "volume"]
ENGLISH = ["date", "time", "symbol", *FIELDS]
HEADERS = [
    ENGLISH,
    [name.title() for name in ENGLISH],
    [f"<{name.upper()}>" for name in ("date", "time", "ticker", "open", "high", "low", "close", "vol")],
    ["日期", "时间", "代码", "开盘", "最高", "最低", "收盘", "成交量"],
    ["Datum", "Uhrzeit", "Symbol", "Eröffnung", "Hoch", "Tief", "Schluss", "Volumen"],
]
DATES = ["%Y-%m-%d", "%Y.%m.%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d-%b-%Y", "%b %d, %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%H:%M:%S.000", "%H%M%S", "%I:%M:%S %p"]


def known_bars(count=300, symbols=("AAA",), start="2024-10-25", step="30min", seed=0):
    """By default they pass through Europe's repeated hour."""
    rng, tables = np.random.default_rng(seed), []
    for symbol in symbols:
        close = (990 * np.exp(rng.normal(0, 3e-3, count).cumsum())).round(2)
        open_ = np.append(990, close[:-1])
        high = (np.maximum(open_, close) + rng.random(count)).round(2)
        low = (np.minimum(open_, close) - rng.random(count)).round(2)
        stamps = pd.date_range(start, periods=count, freq=step, tz="UTC", unit="ns")
        values = [open_, high, low, close, rng.integers(1, 10**7, count).astype(float)]
        tables.append(pd.DataFrame({"timestamp": stamps, "symbol": symbol} | dict(zip(FIELDS, values, strict=True))))
    return pd.concat(tables).sort_values("timestamp", kind="stable", ignore_index=True)


def write_in_some_dialect(bars, folder, zone, seed):
    """Return the file, which is named after the first symbol."""
    rng = random.Random(seed)
    names, several = rng.choice(HEADERS), bars.symbol.nunique() > 1
    if rng.random() < 0.3:
        bars = bars.sort_values("symbol", kind="stable")
    if rng.random() < 0.3:
        bars = bars[::-1]
    columns = _stamps(bars.timestamp, zone, names, rng)
    if several or rng.random() < 0.5:
        columns[names[2]] = bars.symbol
    marks = str.maketrans(
        rng.choice([{",": ""}, {}, {",": "", ".": ","}, {",": ".", ".": ","}, {",": "\xa0", ".": ","}])
    )
    for name, field in zip(names[3:], FIELDS, strict=True):
        columns[name] = [f"{value:,.{0 if field == 'volume' else 2}f}".translate(marks) for value in bars[field]]
    header, table = list(columns), [list(column) for column in columns.values()]
    if has_header := rng.random() < 0.8:
        extra = [("remark", ["a, b"] * len(bars)), (names[6], table[-2])]
        pairs = [*zip(header, table, strict=True), *rng.sample(extra, rng.randrange(3))]
        header, table = zip(*(rng.sample(pairs, len(pairs)) if rng.random() < 0.3 else pairs), strict=True)
    rows = [list(row) for row in zip(*table, strict=True)]
    for _ in range(rng.randrange(3)):
        rows.insert(rng.randrange(len(rows)), rng.choice([[], [""] * len(header)]))
    title = rng.choice([[], [["Prices, exported 2024-11-01"], []], [["https://example.com"]]])
    footer = rng.choice([[], [[], ["Source: the exchange"]]])
    text = io.StringIO()
    dialect = {"delimiter": rng.choice(",;\t|"), "lineterminator": rng.choice(["\n", "\r\n", "\r"])}
    writer = csv.writer(text, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), **dialect)
    writer.writerows(title + [header] * has_header + rows + footer)
    legacy = "gb18030" if names is HEADERS[3] and has_header else "cp1252"
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", legacy]))
    return _packed(data, folder / f"{bars.symbol.min()}.csv", rng)


def _stamps(stamps, zone, names, rng):
    local, style = stamps.dt.tz_convert(zone), rng.random()
    if style < 0.15:
        return {names[1]: stamps.astype("int64") // rng.choice([1, 10**3, 10**6, 10**9])}
    if style < 0.3:
        return {names[0]: local.dt.strftime(rng.choice(["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M:%S.000 GMT%z"]))}
    dates, clocks = local.dt.strftime(rng.choice(DATES)), local.dt.strftime(rng.choice(CLOCKS))
    return {names[0]: dates + " " + clocks} if style < 0.65 else {names[0]: dates, names[1]: clocks}


def _packed(data, path, rng):
    packing = rng.choice(["", "", ".gz", ".zst", ".zip"])
    file = path.with_name(path.name + packing)
    if packing == ".zip":
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(path.name, data)
    else:
        file.write_bytes({"": data, ".gz": gzip.compress(data), ".zst": pa.compress(data, "zstd", True)}[packing])
    return file
