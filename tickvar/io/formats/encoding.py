"""A text file in any encoding, as blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterator

from tickvar.errors import InputError
from tickvar.io.formats.sources import Source, size_of
from tickvar.io.parsing.aliases import meaning

BLOCK_BYTES = 4 << 20
LONGEST_LINE = 1 << 20
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LONE_RETURN = re.compile(b"\r[^\n]")
CODE_PAGES = ("gb18030", "cp1251", "cp1252", "cp950", "cp932", "cp949")


class LongLine(Exception):
    """The line after those already given is past the limit."""


class Lines:
    def __init__(self, source: Source, encoding: str | None) -> None:
        self._source, self._size, self.guessed = source, size_of(source.file), False
        start = source.file.read(4096)
        self.encoding = encoding or next((name for mark, name in MARKS.items() if start.startswith(mark)), None)
        even, odd = start[::2].count(0), start[1::2].count(0)
        if not self.encoding and max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 50:
            self.encoding = "utf-16-le" if odd > even else "utf-16-be"
        if not self.encoding and len(re.findall(b"[\x00-\x08\x0e-\x19]", start)) > len(start) / 20:
            raise InputError(f"{source.name} is no table. Give CSV, JSON Lines, Parquet, Arrow or xlsx.")
        self._wide = "a".encode(self.encoding or "ascii")[-2:].count(0) > 0

    def blocks(self, size: int | None = None) -> Iterator[tuple[bytes, bool]]:
        """Each block, which ends in a line feed, and whether it is the last."""
        file, place, rest = self._source.file, 0, b""
        decoder = codecs.getincrementaldecoder(self.encoding or "ascii")()
        try:
            while place < self._size:
                file.seek(place)
                raw = file.read(size or BLOCK_BYTES)
                if not self._wide:
                    raw += file.readline(1024)  # most blocks then need no cutting
                first, place = not place, place + len(raw) if raw else self._size
                ended = place >= self._size
                block = rest + (decoder.decode(raw, ended).encode() if self._wide else raw)
                if LONE_RETURN.search(block[:65_536]):
                    block = re.sub(b"\r+\n|\r(?!\\Z)", b"\n", block)
                if ended:
                    block = block.rstrip(b"\x1a\x00") + b"\n" * (not block.endswith(b"\n"))
                cut = _last_break(block)
                if not ended and b'"' in block:
                    cut = _before_open_quote(block, cut)
                block, rest = block[:cut], block[cut:]
                if block:
                    yield self._recoded(block.removeprefix(codecs.BOM_UTF8) if first else block), ended
                if len(rest) > LONGEST_LINE and (ended or b"\n" not in rest[:LONGEST_LINE]):
                    raise LongLine
                if ended and rest:
                    yield self._recoded(rest), True
        except UnicodeError:
            raise InputError(f"{self._source.name} is not all {self.encoding}. Name another with --encoding.") from None

    def _recoded(self, block: bytes) -> bytes:
        if self._wide or block.isascii():
            return block
        if self.encoding is None:
            try:
                block.decode()
                return block
            except UnicodeError:
                self.encoding, self.guessed = _code_page(block)
        return block.decode(self.encoding).encode()


def long_line(name: str, line: int) -> InputError:
    return InputError(f"{name}, line {line}: longer than {LONGEST_LINE:,} bytes. Give a table with one row a line.")


def _last_break(block: bytes) -> int:
    """The end of the last whole line that comes before any line that is too long."""
    end = 0
    while (found := block.rfind(b"\n", end, end + LONGEST_LINE + 1)) >= 0:
        end = found + 1
    return end


def _before_open_quote(block: bytes, end: int) -> int:
    """A block must not end within a quoted cell, which it does if the last line with quotes leaves one open."""
    line = block.rfind(b"\n", 0, max(block.rfind(b'"', 0, end), 0)) + 1
    opens = re.match(rb'(?:[^"]*"[^"]*")*?[^"]*?(?<![^,;\t|])"[^"]*\Z', block[line:end]) if end - line < 4096 else None
    return line if opens else end


def _code_page(block: bytes) -> tuple[str, bool]:
    """The code page in which the header has known words, or else, as a guess, the one that the bytes resemble."""
    for name in CODE_PAGES:
        cells = re.split(r'[,;\t|"\s]+', block[:4096].decode(name, "replace"))
        if sum(not cell.isascii() and bool(meaning(cell)[0]) and "\ufffd" not in cell for cell in cells):
            return name, False
    runs = re.findall(b"[\x80-\xff]+", block)[:1000]
    if sum(map(len, runs)) < 2 * len(runs):
        return "cp1252", True
    return "cp1251" if any(len(run) % 2 for run in runs) else "gb18030", True
