"""Symbols that were probably meant to be one."""

import logging
import unicodedata

log = logging.getLogger(__name__)

MAX_WARNINGS = 20


def folded(name: str) -> str:
    """Without case, spaces and character width.

    >>> folded("ＢＲＫ b") == folded("BRKB")
    True
    """
    text = unicodedata.normalize("NFKC", name).casefold()
    return "".join(each for each in text if not each.isspace() and unicodedata.category(each) != "Cf")


class Lookalikes:
    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._warned: set[str] = set()

    def see(self, name: str) -> None:
        first = self._first.setdefault(folded(name), name)
        if first != name and name not in self._warned and len(self._warned) < MAX_WARNINGS:
            self._warned.add(name)
            cause = f"{first!r} and {name!r} differ only in case, spaces or character width, and are read as two"
            log.warning("%s. If they are one, spell it one way.", cause)

    def forget(self, name: str) -> None:
        if self._first.get(key := folded(name)) == name:
            del self._first[key]
