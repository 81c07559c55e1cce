"""Where a new leader starts: from the state, or failing that from the copy of the positions."""

import logging
from collections.abc import Mapping

from tickvar.errors import InputError
from tickvar.portfolio.live.book import Book, open_book
from tickvar.portfolio.live.processor import PortfolioProcessor, loading_state
from tickvar.portfolio.live.session import PortfolioSession, PortfolioTopics
from tickvar.state import loading
from tickvar.stream.kafka.compacted import from_chunks
from tickvar.stream.kafka.interface import Admin, Offsets, Partition

log = logging.getLogger(__name__)

KEY = b"desk"


def state_in(records: dict[bytes, bytes], topics: PortfolioTopics) -> bytes | None:
    with loading_state(topics.state):
        return dict(from_chunks(KEY, records)).get("")


def book_in(records: dict[bytes, bytes], topics: PortfolioTopics) -> Book | None:
    cure = "Restore it, or delete that topic and give the whole book as --positions."
    with loading(f"The copy of the positions in {topics.copy}", cure, ""):
        data = dict(from_chunks(KEY, records)).get("")
        return None if data is None else open_book(data)


def resumed(admin: Admin, saved: Mapping[Partition, int]) -> tuple[Offsets, Offsets]:
    """Where to read on from, and how many offsets have expired unread before that."""
    starts, ends = admin.starts(saved), admin.ends(saved)
    for topic in {each.topic for each, at in saved.items() if at > ends[each]}:
        log.warning("The topic %s is shorter than it was, so portfolios read it from its start.", topic)
    wanted = {each: at if at <= ends[each] else 0 for each, at in saved.items()}
    offsets = {each: max(at, starts[each]) for each, at in wanted.items()}
    return offsets, {each: offsets[each] - at for each, at in wanted.items() if offsets[each] > at}


def expired_positions(count: int, topic: str) -> str:
    what = f"{count:,} message{'s' * (count > 1)} of {topic} expired"
    return f"{what} and no saved state has {'them' if count > 1 else 'it'}, so positions may be missing or out of date."


def seek(session: PortfolioSession, processor: PortfolioProcessor, has_file: bool, is_exact: bool) -> int:
    """Read the inputs on from where the processor stands. Give how many messages of positions it has missed.

    An offset of version 1 is not exact: it stops short of a transaction's marker, which may be all that has expired.
    """
    forecasts, positions, topic = processor.offsets.forecasts, processor.offsets.positions, session.topics.positions
    # A saved offset's key, which for dead letters counts down from -1.
    keys = {each: each.number for each in session.forecasts} | {each: -1 - each.number for each in session.dead_letters}
    saved = {each: forecasts.get(key, 0) for each, key in keys.items()}
    offsets, expired = resumed(
        session.admin, saved | {each: positions.get(each.number, 0) for each in session.positions}
    )
    if missed := sum(expired.get(each, 0) for each in session.positions):
        keep = f"Set retention.ms and retention.bytes of {topic} to -1."
        if is_exact and not has_file:
            cure = "Start once with the whole book as --positions FILE."
            if processor.engine.holdings.numbers:
                cure += " Begin with what `tickvar admin positions` prints, and give 0 for any that has been closed."
            raise InputError(f"{expired_positions(missed, topic)} {cure} {keep}")
        cure = "The file of --positions stands for them. " * has_file
        cure += "Check `tickvar admin positions`, and send what it lacks."
        log.warning("%s %s %s", expired_positions(missed, topic), cure, keep)
    for each in (each for each, key in keys.items() if each in expired and key in forecasts):
        log.warning("%s messages of %s expired before portfolios read them.", f"{expired[each]:,}", each.topic)
    session.reader.assign(offsets)
    return missed
