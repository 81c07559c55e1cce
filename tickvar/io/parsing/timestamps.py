"""Timestamps in one column or two, as nanoseconds: since 1970 UTC if they say their zone, else on the wall clock."""

import calendar
import re
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tickvar.arrays import Bools, Ints
from tickvar.calendars.timestamps import CALENDAR_DIGITS
from tickvar.calendars.timezones import check_timezone
from tickvar.calendars.units import DAY, MINUTE, NAT, SECOND
from tickvar.errors import InputError
from tickvar.io.formats.table import Batch, Table, is_text
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.aliases import words_of
from tickvar.io.parsing.numbers import blanked

EPOCH_UNITS = {"s": SECOND, "ms": 10**6, "us": 1000, "ns": 1}
CLOCK_UNITS = {"hours": 3_600_000, "seconds": 1000, "milliseconds": 1}
EARLIEST, LATEST = -170 * 365 * DAY, 230 * 365 * DAY  # about 1800 to 2200
SERIAL_1970 = 25_569  # in a spreadsheet's count of days
ROC_YEAR_0 = 1911  # Taiwan writes 2024 as 113
WALL, UTC = pa.timestamp("ns"), pa.timestamp("ns", "UTC")
MONTHS = {name: k for k, full in enumerate(calendar.month_name) if k for name in (full.lower(), full.lower()[:3])}
MONTHS["sept"] = 9
OFFSETS = {"Z": 0, "z": 0, "EST": -5, "UTC": 0, "GMT": 0, "EDT": -4, "CEST": 2, "CET": 1, "JST": 9, "HKT": 8}
SHAPE = (
    r"^(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?:(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)"
    r"|(?P<a>\d{4}|1\d\d|\d\d?|[A-Za-z]{3,9})[-/. 年]+(?P<b>\d\d?|[A-Za-z]{3,9})[-/., 月]+"
    r"(?P<c>\d{4}|\d\d?)(?:日|\b|[TtD]))"
    r"(?:[ T_,:-]*(?:(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d)(?:[.,:](?P<f>\d{1,9})\d*)?)?"
    r"|(?P<h>\d\d)(?P<n>\d\d)(?:(?P<s>\d\d)[. ]?(?P<g>\d{0,9}))?) ?(?P<half>[AaPp][Mm])?)?"
    r" *(?:(?:UTC|GMT)? ?(?P<sign>[-+])(?P<oh>\d\d?):?(?P<om>\d\d)?(?: UTC|\[.*\]| \(.*\))?|(?P<zone>z|[A-Z][\w/]*))?$"
)
HEADED_ZONES = {"utc": "UTC", "gmt": "UTC", "et": "America/New_York", "cet": "CET", "eet": "EET"}
NO_TIMESTAMP = "is no timestamp. Write it as 2024-03-01T09:30:00, or describe it with --time-format"


class TimestampParser:
    """Reads one table's timestamps. Every batch is held to what the first showed."""

    def __init__(self, table: Table, columns: list[int], choices: ReadOptions) -> None:
        self._table, self._columns, self._format = table, columns, choices.time_format
        self._day_first, self._digits = choices.day_first, 0
        self.zoned: bool | None = None
        self.named_zone = _zone_in(" ".join(table.header.names[k] for k in columns))  # or one that the timestamps name
        self.notes: dict[str, None] = {}
        self.types = dict.fromkeys(columns, pa.string())
        self.read(table.sample)
        if len(columns) == 1 and not self._format and is_text(first := table.sample.columns[columns[0]]):
            self.types[columns[0]] = _iso(first).type

    def read(self, batch: Batch) -> Ints:
        """NAT where there is no timestamp."""
        column = batch.columns[self._columns[0]]
        if len(self._columns) == 2:
            column = self._joined(batch, column, batch.columns[self._columns[1]])
        if is_text(column) and not self._format:
            column = _iso(column)
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            return self._typed(batch, column)
        if pa.types.is_nested(column.type):
            batch.refuse(column, column.is_valid(), NO_TIMESTAMP)
        text = blanked(_spelled(column))
        if text.null_count == len(text):
            return np.full(len(text), NAT)
        if self._format and self._format not in EPOCH_UNITS:
            return self._formatted(batch, text)
        if self._format or not _all(text, CALENDAR_DIGITS):
            first = text.drop_null()[0].as_py()
            if re.fullmatch(r"-?\d+([.,]\d*)?([eE]\+?\d+)?", first) and (self._format or len(first) != 8):
                return self._counted(batch, text)
        return self._written(batch, text)

    def _joined(self, batch: Batch, dates: pa.Array, clocks: pa.Array) -> pa.Array:
        if pa.types.is_duration(clocks.type):
            clocks = clocks.cast(pa.duration("ns")).cast(pa.int64()).cast(pa.time64("ns"))
        if pa.types.is_timestamp(dates.type):
            dates = dates.cast(pa.date32())
        dates, clocks = blanked(_spelled(dates)), blanked(_spelled(clocks))
        dates = pc.replace_substring_regex(dates, r"[ T]00:00(:00(\.0+)?)?$", "")
        is_number = not self._format and _all(clocks, r"^\d{1,9}$") and clocks.null_count < len(clocks)
        if is_number and (unit := self._clock_unit()):
            self.notes[f"times in {unit} since midnight"] = None
            counts = pc.multiply(clocks.cast(pa.int64()), CLOCK_UNITS[unit])
            batch.refuse(clocks, pc.greater(counts, 86_400_000), NO_TIMESTAMP)
            spelled = pc.min_element_wise(counts, 86_399_999, skip_nulls=False).cast(pa.int32()).cast(pa.time32("ms"))
            clocks = pc.if_else(pc.equal(counts, 86_400_000), "24:00", spelled.cast(pa.string()))
        elif is_number:
            if not self._digits:  # leading zeros may have been lost
                longest = pc.max(pc.utf8_length(clocks)).as_py()
                self._digits = 4 if longest <= 4 else 6 if longest <= 6 else 9
                self.notes[f"times as {'HHMMSSfff'[: self._digits]}"] = None
            batch.refuse(clocks, pc.greater(pc.utf8_length(clocks), self._digits), NO_TIMESTAMP)
            clocks = pc.utf8_lpad(clocks, self._digits, "0")
        batch.refuse(clocks, pc.and_(dates.is_null(), clocks.is_valid()), "has no date. Fill the date in")
        return pc.binary_join_element_wise(dates, clocks, " ")

    def _clock_unit(self) -> str | None:
        """Where the column of times holds a count, and not HHMM."""
        words, sample = words_of(self._table.header.names[self._columns[1]]), self._table.sample.columns
        named = (unit for unit in CLOCK_UNITS if words & {unit, unit[:-1], unit[:3]})
        dates, clocks = (blanked(_spelled(sample[k])) for k in self._columns)
        are_hours = _all(clocks, r"^(1?\d|2[0-4])$") and len(dates.unique()) > 1
        unit = "milliseconds" if "ms" in words else next(named, "hours" if are_hours else None)
        return None if unit == "hours" and not _all(clocks, r"^\d\d?$") else unit

    def _agree(self, batch: Batch, column: pa.Array, zoned: object) -> None:
        flags = np.broadcast_to(np.asarray(zoned), len(column))
        given = column.is_valid().to_numpy(zero_copy_only=False)
        if self.zoned is None and given.any():
            self.zoned = bool(flags[given.argmax()])
        complaint = "differs from the first in having an offset. Give all or none"
        batch.refuse(column, given & (flags != self.zoned), complaint)

    def _typed(self, batch: Batch, column: pa.Array) -> Ints:
        column = column.cast(pa.timestamp("s")) if pa.types.is_date(column.type) else column
        if self.zoned is not (column.type.tz is not None):
            self._agree(batch, column, column.type.tz is not None)
        whole, unit = column.view(pa.int64()), EPOCH_UNITS[column.type.unit]
        low, high = (each.as_py() or 0 for each in pc.min_max(whole).values())
        if low < EARLIEST // unit or high > LATEST // unit:
            outside = pc.is_in(whole, pa.array([low if low < EARLIEST // unit else high]))
            batch.refuse(column.cast(pa.string()), outside, "is not between 1800 and 2200. Mend or remove it")
        times: Ints = (whole if unit == 1 else pc.multiply(whole, unit)).fill_null(NAT).to_numpy()
        return times

    def _formatted(self, batch: Batch, text: pa.Array) -> Ints:
        zoned = "%z" in str(self._format)
        try:
            parsed = pd.to_datetime(text.to_pandas(), format=self._format, errors="coerce", utc=zoned)
        except (ValueError, re.error) as error:
            raise InputError(f"--time-format is {self._format!r}: {error}. Give one such as '%d/%m/%Y'.") from None
        column = pa.array(parsed)
        batch.refuse(text, pc.and_(column.is_null(), text.is_valid()), "does not fit --time-format. Mend either")
        return self._typed(batch, column)

    def _counted(self, batch: Batch, text: pa.Array) -> Ints:
        """Epoch numbers, whose size gives their unit, or a spreadsheet's days."""
        digits = pc.replace_substring(text, ",", ".")
        batch.refuse(text, pc.invert(pc.match_substring_regex(digits, r"^-?\d+(\.\d*)?([eE]\+?\d+)?$")), NO_TIMESTAMP)
        given, sizes = _flags(text.is_valid()), digits.cast(pa.float64()).fill_null(0).to_numpy()
        name = self._table.header.names[self._columns[0]].lower()
        # Under another name, such numbers may as well be seconds since midnight.
        if not self._format and re.search("dat|stamp|日", name) and ((sizes > 10_000) & (sizes < 80_000))[given].all():
            self._agree(batch, text, False)
            self.notes["stamps as a spreadsheet's days"] = None
            times = np.rint((sizes - SERIAL_1970) * 86_400_000).astype(np.int64) * 10**6
            minutes = (times + MINUTE // 2) // MINUTE * MINUTE
            return np.where(given, minutes if (abs(times - minutes) < SECOND // 2).all() else times, NAT)
        self._agree(batch, text, True)
        by_size = np.array(list(EPOCH_UNITS.values()))[np.searchsorted([1e11, 1e14, 1e17], sizes, side="right")]
        units = np.full(len(text), EPOCH_UNITS[self._format]) if self._format else by_size
        unlikely = (sizes * units < (EARLIEST if self._format else 10**17)) | (sizes * units > LATEST)
        cure = "Give an epoch's unit with --time-format s, ms, us or ns, or a pattern such as %y%m%d"
        batch.refuse(text, given & unlikely, f"is no time from 1973 to 2200. {cure}")
        self.notes.update({f"epoch {name}": None for name, unit in EPOCH_UNITS.items() if unit in units[given]})
        try:
            times = digits.cast(pa.int64()).fill_null(0).to_numpy() * units
        except pa.ArrowInvalid:
            exact = [Decimal(each or 0) for each in digits.to_pylist()]
            times = np.array([round(each * int(unit)) for each, unit in zip(exact, units, strict=True)], np.int64)
        return np.where(given, times, NAT)

    def _written(self, batch: Batch, text: pa.Array) -> Ints:
        parts = _parts(text)
        batch.refuse(text, pc.and_(parts.is_null(), text.is_valid()), NO_TIMESTAMP)
        given = _flags(text.is_valid())
        year, month, day = self._dates(batch, text, parts)
        hour, minute, second = (_field(parts, one) + _field(parts, other) for one, other in ("Hh", "Mn", "Ss"))
        fraction = pc.utf8_rpad(pc.binary_join_element_wise(parts.field("f"), parts.field("g"), ""), 9, "0")
        morning, evening = (_flags(pc.starts_with(parts.field("half"), each, ignore_case=True)) for each in "ap")
        sound = (minute < 60) & (second < 60) & (hour * 3600 + minute * 60 + second <= 86_400)
        sound &= ~(morning & (hour > 12)) & (year > 1800) & (year < 2200) & (month >= 1) & (month <= 12)
        hour = np.where(morning | evening, hour % 12 + 12 * evening, hour)
        months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        days = months.astype("M8[D]") + (day - 1)
        cure = "is no such date or time. Mend it, or see --day-first, --month-first and --time-format"
        batch.refuse(text, given & ~(sound & (days.astype("M8[M]") == months)), cure)
        seconds = (
            days.astype(np.int64) * 86_400 + hour * 3600 + minute * 60 + second - self._offsets(batch, text, parts)
        )
        return np.where(given, seconds * SECOND + fraction.cast(pa.int64()).fill_null(0).to_numpy(), NAT)

    def _dates(self, batch: Batch, text: pa.Array, parts: pa.Array) -> tuple[Ints, Ints, Ints]:
        a, b, c = (_field(parts, name) for name in "abc")
        a_named, b_named = (_flags(pc.utf8_is_alpha(parts.field(name))) for name in "ab")
        year_first = a > 99
        either = _either_way(parts) & (a != b)
        if (short := ~year_first & (c < 100) & (a > 0)).any():
            self.notes["years of two digits, written last"] = None
            if np.count_nonzero(np.diff(c[short])) > np.count_nonzero(np.diff(a[short]) | np.diff(b[short])):
                batch.refuse(text, short, "may have its year first or last. Pass --time-format, such as %y/%m/%d")
        if either.any():
            if self._day_first is None:
                self._day_first = self._order_in_table()
            if self._day_first is None:
                one, other = int(a[either.argmax()]), int(b[either.argmax()])
                dates = f"{one} {calendar.month_name[other]} or {other} {calendar.month_name[one]}"
                batch.refuse(text, either, f"may be {dates}. Pass --day-first or --month-first")
            self.notes["day first" if self._day_first else "month first"] = None
        day_first = b_named | (~a_named & bool(self._day_first))
        if (is_roc := year_first & (a < 200)).any():
            self.notes["years of the Republic of China"] = None
        year = np.where(year_first, a + ROC_YEAR_0 * is_roc, np.where(short, c + np.where(c < 69, 2000, 1900), c))
        month, day = np.where(year_first | day_first, b, a), np.where(year_first, c, np.where(day_first, a, b))
        return year + _field(parts, "y"), month + _field(parts, "m"), day + _field(parts, "d")

    def _order_in_table(self) -> bool | None:
        """Whether the day comes first, by the first date in the table that can be read only one way."""
        for batch in self._table.scan(self._columns[:1]):
            parts = _parts(blanked(_spelled(batch.columns[self._columns[0]])))
            a, b = _field(parts, "a"), _field(parts, "b")
            if (telling := _either_way(parts) & ((a > 12) | (b > 12))).any():
                return bool(a[telling.argmax()] > 12)
        return None

    def _offsets(self, batch: Batch, text: pa.Array, parts: pa.Array) -> Ints:
        """Each timestamp's seconds ahead of UTC, where it says."""
        zoned = _flags(pc.not_equal(parts.field("sign"), ""))
        offsets = 3600 * _field(parts, "oh") + 60 * _field(parts, "om")
        batch.refuse(text, offsets > 14 * 3600, NO_TIMESTAMP)
        offsets = np.where(_flags(pc.equal(parts.field("sign"), "-")), -offsets, offsets)
        for word in filter(None, parts.field("zone").unique().to_pylist()):
            rows = _flags(pc.equal(parts.field("zone"), word))
            if word in OFFSETS:
                zoned, offsets = zoned | rows, np.where(rows, 3600 * OFFSETS[word], offsets)
                continue
            with suppress(InputError):
                self.named_zone = self.named_zone or (check_timezone(word) if "/" in word else None)
            if word != self.named_zone:
                batch.refuse(text, rows, "has an unclear zone. Put it in --time-format, and give --source-timezone")
        self._agree(batch, text, zoned)
        return offsets


def _zone_in(name: str) -> str | None:
    """The zone that a column's name gives.

    >>> [_zone_in(name) for name in ("Gmt time", "Time (UTC+8)", "time_et", "Date (Asia/Tokyo)", "Date/Time")]
    ['UTC', 'UTC+08:00', 'America/New_York', 'Asia/Tokyo', None]
    """
    if offset := re.search(r"(?i)(?:utc|gmt) ?([-+])(1[0-4]|0?\d):?([0-5]\d)?", name):
        return f"UTC{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}"
    for word in re.findall(r"[A-Z]\w+/\w+", name):
        with suppress(InputError):
            return check_timezone(word)
    words = re.findall(r"[a-z]+", re.sub(r"(?i)utc|gmt", " utc ", name).lower())
    return next((HEADED_ZONES[word] for word in words if word in HEADED_ZONES and "heure" not in words), None)


def _iso(text: pa.Array) -> pa.Array:
    """Timestamps if all of the text is ISO 8601; else the text."""
    for kind in (WALL, UTC):
        with suppress(pa.ArrowInvalid):
            text[:1].cast(kind)  # a cast that fails is slow to do so
            return text.cast(kind)
    return text


def _spelled(column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    return column.cast(pa.string())


def _parts(text: pa.Array) -> pa.Array:
    return pc.extract_regex(text, SHAPE)


def _all(text: pa.Array, pattern: str) -> bool:
    return all(pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py() for part in (text[:1], text))


def _flags(column: pa.Array) -> Bools:
    return column.fill_null(False).to_numpy(zero_copy_only=False)  # type: ignore[no-any-return]


def _field(parts: pa.Array, name: str) -> Ints:
    """A part of each timestamp as a number: a month's for its name, and 0 for nothing."""
    coded = parts.field(name).fill_null("").dictionary_encode()
    values = [int(each) if each.isdigit() else MONTHS.get(each.lower(), 0) for each in coded.dictionary.to_pylist()]
    picked: Ints = np.array(values, np.int64)[coded.indices.to_numpy()]
    return picked


def _either_way(parts: pa.Array) -> Bools:
    """The dates that begin with two numbers, neither of them a year."""
    numeric = pc.and_(pc.utf8_is_digit(parts.field("a")), pc.utf8_is_digit(parts.field("b")))
    return _flags(pc.and_(numeric, pc.less(pc.utf8_length(parts.field("a")), 3)))
