"""What the user may say about the input. Each field overrides a guess, and is an option of the same name."""

import codecs
from dataclasses import dataclass

from tickvar.bars.instruments import Instrument, Instruments
from tickvar.calendars.durations import bar_length, duration
from tickvar.calendars.hours import Hours
from tickvar.calendars.timezones import check_timezone
from tickvar.errors import InputError

ALLOWED = {"stamped": ("start", "end"), "decimal": (".", ",", "32nds"), "repeated_hour": ("first", "second")}
SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    timezone: str | None = None
    bar: str | None = None
    regular_hours: str | None = None
    symbol: str | None = None
    returns: str | None = None
    percent: bool = False
    realized: str | None = None
    columns: str | None = None
    stamped: str | None = None
    source_bar: str | None = None
    source_timezone: str | None = None
    day_first: bool | None = None
    time_format: str | None = None
    repeated_hour: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    instruments: Instruments | None = None

    def __post_init__(self) -> None:
        check_timezone(self.timezone)
        check_timezone(self.source_timezone)
        for name, allowed in ALLOWED.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise InputError(f"--{name.replace('_', '-')} is {value!r}. Give {' or '.join(map(repr, allowed))}.")
        if self.bar is not None:
            bar_length(self.bar)
        if self.regular_hours is not None:
            self.all_instruments.check_hours(Hours(self.regular_hours))
        if self.source_length == 0:
            raise InputError("--source-bar is zero. Give the length of the file's bars, such as 1min.")
        if self.delimiter is not None and (len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"--separator is {self.separator!r}. Give one ASCII character, tab or space.")
        if self.percent and self.returns is None:
            raise InputError("--percent describes a column of returns. Name it with --returns.")
        if self.realized is not None and self.bar is not None:
            raise InputError("--realized describes daily rows, which are read as they are. Drop --bar.")
        try:
            codecs.encode("a", self.encoding or "ascii").decode(self.encoding or "ascii")
        except (LookupError, TypeError, AttributeError, UnicodeError):
            raise InputError(f"--encoding is {self.encoding!r}. Give a name such as cp1252 or gbk.") from None

    @property
    def zone(self) -> str:
        return str(self.timezone or "UTC")

    @property
    def all_instruments(self) -> Instruments:
        return self.instruments or Instruments(Instrument(self.timezone))

    @property
    def delimiter(self) -> str | None:
        return None if self.separator is None else SEPARATORS.get(self.separator, self.separator)

    @property
    def source_length(self) -> int | None:
        return None if self.source_bar is None else duration("--source-bar", self.source_bar)
