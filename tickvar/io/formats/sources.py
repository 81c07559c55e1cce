"""Folders, archives and streams, opened into plain files that can be read more than once."""

import bz2
import copy
import gzip
import logging
import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import IO, Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from tickvar.errors import InputError

log = logging.getLogger(__name__)

MAX_INFLATION = 200  # market data shrinks by 5 to 50 times
FREE_BYTES = 16 << 20  # what any archive may inflate to
MAX_NESTING = 3
STREAMS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    b"BZh91AY&SY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
PACKED = re.compile(r"(\.(gz|gzip|zst|zstd|bz2|xz|zip))+$", re.IGNORECASE)
TABLES = {".csv", ".tsv", ".parquet", ".pq", ".arrow", ".feather", ".ipc", ".jsonl", ".ndjson", ".xlsx"}
PERHAPS_TABLES = {".txt", ".json", ".dat", ".prn", ""}  # beside the above, these are notes about them
BROKEN = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, NotImplementedError, pa.ArrowException)


class Source(NamedTuple):
    name: str  # for messages
    path: PurePath  # for the symbol's name
    file: IO[bytes]
    partitions: dict[str, str]  # from folders named key=value
    packed: int  # the size of the outermost file


def files_of(paths: Sequence[Path]) -> list[Path]:
    files = []
    for path in paths:
        if path.is_dir():
            inside = [each.relative_to(path) for each in sorted(path.rglob("*")) if each.is_file()]
            files += [path / each for each in _tables_among(inside, str(path))]
        else:
            files.append(path)
    return files


def sources_of(path: Path) -> Iterator[Source]:
    """The tables in one file. Each is closed when the next is asked for."""
    if str(path) == "-":
        with _copy(sys.stdin.buffer, "standard input", None) as file:
            yield from _unpacked("standard input", PurePath("stdin"), file, None, 0)
        return
    with readable(str(path)), path.open("rb") as given:
        if path.is_file():
            yield from _unpacked(str(path), path, given, None, 0)
        else:
            with _copy(given, str(path), None) as file:
                yield from _unpacked(str(path), path, file, None, 0)


@contextmanager
def readable(name: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise InputError(f"{name} holds a name or a cell that is not UTF-8. Export it again in UTF-8.") from None
    except BROKEN as error:
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise InputError(f"{name} cannot be read: {cause}. Check its name, and that it is whole.") from None


def size_of(file: IO[bytes]) -> int:
    size = file.seek(0, 2)
    file.seek(0)
    return size


def _tables_among(members: Sequence[PurePath], name: str) -> list[PurePath]:
    def kind(member: PurePath) -> str:
        return PurePath(PACKED.sub("", member.name) or "_").suffix.lower()

    shown = [each for each in members if not any(part.startswith((".", "_", "~$")) for part in each.parts)]
    tables = [each for each in shown if kind(each) in TABLES or PACKED.search(each.name)]
    tables = tables or [each for each in shown if kind(each) in PERHAPS_TABLES or len(shown) == 1]
    if not tables:
        raise InputError(f"{name} holds no tables. Give CSV, Parquet, Arrow, JSON Lines or xlsx files.")
    if others := sorted(set(shown) - set(tables)):
        log.warning("%s: %d passed over as not tables; the first is %r.", name, len(others), str(others[0]))
    return tables


def _unpacked(name: str, path: PurePath, file: IO[bytes], room: list[int] | None, depth: int) -> Iterator[Source]:
    """`room` holds the bytes that the outermost file may still inflate to, and its size."""
    room = room or [max(FREE_BYTES, MAX_INFLATION * size_of(file)), size_of(file)]
    file.seek(0)
    start = file.read(10)
    file.seek(0)
    opener = next((each for magic, each in STREAMS.items() if re.sub(b"^BZh.", b"BZh9", start).startswith(magic)), None)
    if depth > MAX_NESTING:
        raise InputError(f"{name} lies more than {MAX_NESTING} archives deep. Unpack it first.")
    if opener:
        with readable(name), _copy(opener(file), name, room) as inner:
            yield from _unpacked(name, path, inner, room, depth + 1)
        return
    if start.startswith(b"PK\x03\x04"):
        with readable(name), zipfile.ZipFile(file) as archive:
            files = (each for each in archive.infolist() if each.filename and not each.is_dir())
            members = {PurePath(each.filename): each for each in files}
            _check_room(name, room[0] - sum(each.file_size for each in members.values()))
            if any(each.flag_bits & 1 for each in members.values()):
                raise InputError(f"{name} needs a password. Unpack it first.")
            if not any(str(each).startswith("xl/workbook") for each in members):
                for member in _tables_among(sorted(members), name):
                    with _copy(_member(archive, members[member]), name, room) as inner:
                        inside = path.with_name(PACKED.sub("", path.name) or "_") / member
                        yield from _unpacked(f"{name}:{member}", inside, inner, room, depth + 1)
                return
            for each in members.values():  # zipfile holds a member to its declared size; a workbook's reader may not
                with _copy(_member(archive, each), name, room):
                    pass
        file.seek(0)
    pairs = (part.split("=", 1) for part in path.parent.parts if "=" in part[1:])
    yield Source(name, path, file, {key: unquote(value) for key, value in pairs}, room[1])


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """zipfile inflates all the bzip2 that it has read at once, and a kilobyte of that can hold a gigabyte."""
    if member.compress_type != zipfile.ZIP_BZIP2:
        return archive.open(member)
    raw = copy.copy(member)
    raw.compress_type, raw.file_size = zipfile.ZIP_STORED, member.compress_size
    del raw.CRC  # bzip2 has its own
    return bz2.BZ2File(archive.open(raw))


@contextmanager
def _copy(stream: IO[bytes], name: str, room: list[int] | None) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as file:
        while block := _read(stream, name):
            if room:
                room[0] -= len(block)
                _check_room(name, room[0])
            file.write(block)
        file.seek(0)
        yield file


def _read(stream: IO[bytes], name: str) -> bytes:
    try:  # zipfile inflates as many bytes of LZMA as it is asked to give
        return stream.read(4096 if isinstance(stream, zipfile.ZipExtFile) else 1 << 20)
    except MemoryError:
        raise InputError(f"{name} needs more memory to unpack than there is. Unpack it first.") from None


def _check_room(name: str, room: int) -> None:
    if room < 0:
        raise InputError(f"{name} inflates to over {MAX_INFLATION} times its size. If you trust it, unpack it first.")
