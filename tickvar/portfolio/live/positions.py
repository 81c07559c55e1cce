"""The service's current positions, read from its topics without disturbing it."""

import logging
import math
from contextlib import closing

import numpy as np
import pandas as pd

from tickvar.calendars.timestamps import utc_index
from tickvar.calendars.units import NAT
from tickvar.errors import InputError
from tickvar.portfolio.input.positions import Change
from tickvar.portfolio.live.book import book_of
from tickvar.portfolio.live.processor import PortfolioProcessor, loading_state
from tickvar.portfolio.live.recovery import book_in, expired_positions, resumed, state_in
from tickvar.portfolio.live.session import PortfolioTopics
from tickvar.portfolio.snapshot import open_state
from tickvar.stream.kafka.compacted import latest_records, read_until
from tickvar.stream.kafka.interface import Admin, Library, Partition, Reader

log = logging.getLogger(__name__)

NUMBERS = ["quantity", "multiplier", "value"]


def current_positions(clients: Library, topics: PortfolioTopics) -> pd.DataFrame:
    """As `--positions` reads them: portfolio, symbol, quantity, multiplier, value, currency and timestamp.

    They are those of the committed state, or else of the copy, with the changes that the leader has yet to take.
    """
    with closing(clients.admin()) as admin, closing(clients.reader()) as reader:
        found = admin.describe([topics.state, topics.copy, topics.positions])
        if topics.state in found and (state := state_in(_records(admin, reader, topics.state), topics)) is not None:
            with loading_state(topics.state):
                config = open_state(state)[1]
            processor = PortfolioProcessor(config, state, topics.state)
        elif topics.copy in found and (book := book_in(_records(admin, reader, topics.copy), topics)):
            processor = PortfolioProcessor(book.config(), None, "", book)
        else:
            cure = "Give the --group, or the --bars-topic and --forecasts-topic, of a service that has had portfolios."
            raise InputError(f"Neither {topics.state} nor {topics.copy} holds positions that this user may see. {cure}")
        if topics.positions not in found:
            cure = "Give the service's --positions-topic, since it may hold later changes."
            raise InputError(f"There is no topic {topics.positions} that this user may see. {cure}")
        _catch_up(processor, admin, reader, topics.positions, found[topics.positions].partitions)
    return positions_table(processor)


def positions_table(processor: PortfolioProcessor) -> pd.DataFrame:
    """It makes the changes that are due. A position that is in force has a timestamp only if its symbol has split."""
    engine = processor.engine
    processor.date(NAT, processor.offsets.positions)
    engine.apply(max(processor.now, NAT + 1))
    book = book_of(engine, processor.offsets)
    # Stamped with its last split, a quantity is not split again by a start that reads that bar.
    splits = {symbol: max(own)[0] for symbol, own in book.splits.items() if own}
    held = [each._replace(time=splits.get(each.symbol, NAT) if each.is_quantity else NAT) for each in book.held]
    latest = {each[:3]: each for each in [*(each for each in held if each.size), *book.pending]}
    changes = sorted(latest.values(), key=lambda each: (each.portfolio, each.symbol, each.time))

    def sizes(change: Change) -> tuple[float, float, float]:
        if not change.is_quantity:
            return math.nan, math.nan, change.size
        usual = engine.config.instruments.of(change.symbol).multiplier
        multiplier = change.multiplier or book.multipliers.get(change.symbol) or usual
        return change.size / (multiplier or 1.0), multiplier or math.nan, math.nan

    rows = [(each.portfolio, each.symbol, *sizes(each), engine.currencies.of(each.symbol) or None) for each in changes]
    table = pd.DataFrame(rows, columns=["portfolio", "symbol", *NUMBERS, "currency"])
    times = utc_index(np.array([each.time for each in changes], np.int64))
    return table.astype(dict.fromkeys(NUMBERS, float)).assign(timestamp=times)


def _records(admin: Admin, reader: Reader, topic: str) -> dict[bytes, bytes]:
    first = Partition(topic, 0)
    return latest_records(reader, first, admin.starts([first])[first], admin.ends([first], committed=True)[first])


def _catch_up(processor: PortfolioProcessor, admin: Admin, reader: Reader, topic: str, partitions: int) -> None:
    saved = {Partition(topic, number): processor.offsets.positions.get(number, 0) for number in range(partitions)}
    offsets, expired = resumed(admin, saved)
    if expired:
        log.warning("%s", expired_positions(sum(expired.values()), topic))
    for partition, end in admin.ends(saved, committed=True).items():
        reader.assign({partition: offsets[partition]})
        for batch in read_until(reader, partition, end):
            processor.take_positions(batch)
