"""Symbols for the files that name none."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import PurePath
from typing import NamedTuple

from tickvar.io.formats.sources import PACKED

# What tells one part of a series from another: a date, a small count, or the name that a writer gives a part.
PART = re.compile(
    r"^part[-_.]\d.*|^[0-9a-f]{32}.*|(?:^|[-_. (]+|(?<=[a-z])(?=\d{4})|(?<=_M1))"
    r"(?:(?:19|20)\d\d(?:\d\d){0,2}|(?:part|q)?\d{1,3}|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\)?(?=$|[-_. ])",
    re.IGNORECASE,
)


class Unnamed(NamedTuple):
    path: PurePath
    first: int  # its earliest and latest timestamps
    last: int


def stem(path: PurePath) -> str:
    return re.sub(r"(\.snappy|\.zstd)?\.[A-Za-z]+$", "", PACKED.sub("", path.name)) or path.name


def names_of(files: Sequence[Unnamed]) -> list[str]:
    """Each file's stem; but files that differ only in a date or a count, and follow one another, are one symbol."""
    groups: dict[str, list[Unnamed]] = defaultdict(list)
    for file in files:
        groups[_series(file.path)].append(file)
    names = {}
    for series, group in groups.items():
        spans = sorted((file.first, file.last) for file in group)
        follow = all(2 * (a[1] - b[0]) < max(min(a[1] - a[0], b[1] - b[0]), 1) for a, b in pairwise(spans))
        stems = Counter(stem(path) for path in {file.path for file in group})
        for file in group:
            if follow and (len(group) > 1 or re.match(r"part[-_.]\d|[0-9a-f]{32}", file.path.name)):
                names[file] = series
            elif stems[stem(file.path)] > 1:
                names[file] = f"{file.path.parent.name}/{stem(file.path)}".lstrip("/")
            else:
                names[file] = stem(file.path)
    return [names[file] for file in files]


def _series(path: PurePath) -> str:
    folders = [part for part in reversed(path.parent.parts) if "=" not in part and part not in ("..", "/")]
    bare = (PART.sub("", name).strip("-_. ") for name in (stem(path), *map(stem, map(PurePath, folders))))
    return next(filter(None, bare), "series")
