"""A service's symbols, as its registry and its committed state have them."""

import difflib
import sys
from collections.abc import Collection
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pandas as pd

from tickvar.bars.tables import SavedBars
from tickvar.calendars.units import NAT
from tickvar.errors import InputError, listed_names
from tickvar.state import Arrays, decode, loading
from tickvar.stream.kafka.clients import Clients
from tickvar.stream.kafka.compacted import from_chunks, latest_records
from tickvar.stream.kafka.interface import Partition
from tickvar.stream.kafka.session import Session
from tickvar.stream.kafka.symbol_registry import SymbolRegistry
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.changelog import retired_in
from tickvar.stream.service.saved_settings import binding, described, journal_numbers, saved_settings


class Summary(NamedTuple):
    time: int = NAT  # of the last bar
    bars: int = 0
    ready: bool = False


def symbol_table(clients: Clients, topics: Topics) -> pd.DataFrame:
    """A row for each symbol that is not retired, by name."""
    with closing(Session(clients)) as session:
        registry = _registry(session, topics, writes=False)
        places = {name: number for name, number in registry.partitions.items() if name not in registry.retired}
        admin, summaries = session.admin, dict[str, Summary]()
        partitions = [Partition(topics.state, number) for number in range(_partitions(session, topics, topics.state))]
        starts, ends = admin.starts(partitions), admin.ends(partitions, committed=True)
        for each in partitions:
            records = latest_records(registry.reader, each, starts[each], ends[each])
            with loading(f"The state in {topics.state}", "Run the release that wrote it.", ""):
                saved = summarised(records)
            summaries |= saved
            # The registry may have been deleted, and is then rebuilt only as bars come.
            places |= {name: each.number for name in saved if name not in registry.partitions}
    names = sorted(places)
    rows = [summaries.get(name, Summary()) for name in names]
    columns = {
        "symbol": pd.array(names, "str"),
        "partition": np.array([places[name] for name in names], np.int64),
        "last_bar": pd.DatetimeIndex(np.array([each.time for each in rows], np.int64).view("M8[ns]"), tz="UTC"),
        "bars": np.array([each.bars for each in rows], np.int64),
        "ready": np.array([each.ready for each in rows], bool),
    }
    return pd.DataFrame(columns)


def summarised(records: dict[bytes, bytes]) -> dict[str, Summary]:
    """Of one partition's symbols. No engine runs: each new fit has a snapshot, and the journal's bars are counted."""
    if not (settings := saved_settings(records)):
        return {}
    of_journal, snapshots = binding(described(records) or {}), {}
    retired = retired_in(dict(from_chunks(b"stage", records)), of_journal)
    for name, saved in from_chunks(b"symbol", records):
        arrays = decode(saved, "symbol", settings.binding).read(Arrays)
        time, bars, fit = (int(arrays[key].values(key, np.int64, ())) for key in ("head.time", "head.bars", "head.fit"))
        snapshots[name] = Summary(time, bars, fit > 0)
    new, summaries = Summary(ready=settings.given is not None), dict(snapshots)
    for number in journal_numbers(records):
        journal = decode(records[b"journal/%d" % number], "journal", of_journal).read(SavedBars).bars()
        for name, time in zip(journal.symbols.tolist(), journal.times.tolist(), strict=True):
            if time > snapshots.get(name, new).time and number >= retired.get(name, 0):
                last = summaries.get(name, new)
                summaries[name] = Summary(max(time, last.time), last.bars + 1, last.ready)
    return summaries


def retire(clients: Clients, topics: Topics, name: str, holders: Collection[str]) -> bool:
    """Have a symbol's worker drop it, unless portfolios, the `holders`, need it. False if it is retired already."""
    with closing(Session(clients)) as session:
        registry = _registry(session, topics, writes=True)
        if name in registry.retired:
            return False
        if name not in registry.partitions:
            near = _near(name, registry.partitions.keys() - registry.retired.keys())
            cure = f"Did you mean {listed_names(near)}?" if near else "`tickvar admin symbols` lists those that it has."
            raise InputError(f"The group {topics.group} has no symbol {name!r}. {cure}")
        if holders:
            cause = f"{name!r} is held by {listed_names(sorted(holders))}, whose VaR needs its forecasts"
            raise InputError(f"{cause}. Close the position first.")
        registry.retire(name)
        return True


def _near(name: str, known: Collection[str]) -> list[str]:
    folded = difflib.get_close_matches(name.casefold(), {each.casefold() for each in known}, 3)
    return [each for match in folded for each in sorted(known) if each.casefold() == match]


def _registry(session: Session, topics: Topics, writes: bool) -> SymbolRegistry:
    admin, clients = session.connect_admin(), session.clients
    _partitions(session, topics, topics.symbols)
    producer = session.open(clients.producer()) if writes else None
    registry = SymbolRegistry(admin, session.open(clients.reader()), producer, topics.symbols, sys.maxsize)
    registry.catch_up()
    return registry


def _partitions(session: Session, topics: Topics, name: str) -> int:
    if not (found := session.admin.describe([name]).get(name)):
        cure = "Give the --group, or the --bars-topic and --forecasts-topic, of a service that has started."
        raise InputError(f"The group {topics.group} has no topic {name} that this user may see. {cure}")
    return found.partitions
