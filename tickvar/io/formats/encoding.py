"""A text file in any encoding, as blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterator
from itertools import islice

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
CODE_PAGES = ("cp1252", "cp1251", "cp932", "cp949", "gb18030", "cp950", "koi8-r")  # the earlier wins a tie
CELL_BREAK = re.compile(rb'[,;\t"\r\n]|(?<![\x80-\xff])\||[-+.:/\d]{4,}')  # a bar may be half of a character
EVERYDAY = {  # punctuation, kana, hangul and the first level of ideographs
    "cp932": rb"[\x81-\x98].",
    "cp949": rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6].",
}
ODD_LATIN = r"(?<=[^\0-\x7f])[^\0-\x7f](?![a-z])|[^\0-\x7fÀ-ÿŒœŠšŽž€£¥’–®°\xa0]"
ODD_CYRILLIC = r"(?<=[A-Za-z])[А-я]|[А-я](?=[A-Za-z])|(?<=[а-я])[А-Я]|[^\0-\x7fА-яЁёІіЇїЄє№«»–\xa0]"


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
    """The code page in which the header has the most known words, and whether it is a guess for want of any."""
    known = {name: _known_words(block[:4096].decode(name, "replace")) for name in CODE_PAGES}
    most = max(known.values())
    names = [name for name in CODE_PAGES if known[name] == most]
    names = [name for name in names if _decodes(block, name)] or names
    return names[0] if len(names) == 1 else _likeliest(block, names), not most


def _known_words(text: str) -> int:
    """A name such as `Price (€)` is known in any code page, and so confirms none."""
    cells = {cell for cell in re.split(r'[,;\t|"\s]+', text) if not cell.isascii() and "\ufffd" not in cell}
    return sum(meaning(cell)[0] not in ("", meaning(cell.encode("ascii", "ignore").decode())[0]) for cell in cells)


def _decodes(block: bytes, name: str) -> bool:
    try:
        block.decode(name)
    except UnicodeError:
        return False
    return True


def _likeliest(block: bytes, names: list[str]) -> str:
    """charset-normalizer's verdict. A few short names often tie there, so characters that are rare count too."""
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(CELL_BREAK.split(block))
    sample = b" ".join(islice((cell for cell in cells if not cell.isascii() and len(cell) < 1000), 200)) or block[:4096]
    matches = from_bytes(sample, cp_isolation=names, threshold=1, preemptive_behaviour=False, enable_fallback=False)
    mess = {
        codecs.lookup(name).name: match.chaos - match.coherence / 4
        for match in matches
        for name in match.could_be_from_charset
    }
    return min(names, key=lambda name: mess.get(name, 1) + 2 * _rare_share(sample.decode(name, "replace"), name))


def _rare_share(text: str, name: str) -> float:
    foreign = [each for each in text if not each.isascii()]
    if name in EVERYDAY:
        rare = sum(not re.fullmatch(EVERYDAY[name], each.encode(name, "replace")) for each in foreign)
    else:
        rare = len(re.findall(ODD_LATIN if name == "cp1252" else ODD_CYRILLIC, text))
    return rare / max(len(foreign), 1)
