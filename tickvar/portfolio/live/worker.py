"""The desk's thread. It settles a stamp only when every bar that was published in time for it has been forecast."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from tickvar.calendars.sessions import NEVER
from tickvar.portfolio.engine import Terms
from tickvar.portfolio.live.connection import DeskLink, DeskTopics, Message, Offsets
from tickvar.portfolio.live.processor import Keeper, check_room, new_desk
from tickvar.portfolio.positions import Change
from tickvar.portfolio.status import standings
from tickvar.portfolio.tables import Tables
from tickvar.stream.kafka.clients import Clients, Trouble
from tickvar.stream.kafka.messages import dead_letter, json_rows
from tickvar.stream.service.changelog import from_pieces, in_pieces
from tickvar.stream.service.connection import Rules
from tickvar.stream.service.worker import REPEAT

log = logging.getLogger(__name__)

MOST_WAITING = 200_000  # rows, beyond which a backlog is settled as far as its slowest partition has come
KEY = b"desk"


@dataclass
class _Round:
    """The workers deal with the bars that were there when it began, and then the desk reads all that they wrote."""

    began: float
    bars: Offsets  # what the workers have yet to reach
    inputs: Offsets | None = None  # what the desk has then to reach


class DeskRunner:
    def __init__(self, clients: Clients, topics: DeskTopics, rules: Rules, terms: Terms, wait: float) -> None:
        self.clients, self.topics, self.rules, self.terms, self.wait = clients, topics, rules, terms, wait
        self.file: list[Change] | None = None
        self.primed: bytes | None = None  # the state to start from, if Kafka has none
        self.standings: list[dict[str, Any]] = []  # as last committed
        self.is_active, self.waiting_since, self.late, self.refused = False, math.inf, 0, 0
        self.writing_since = math.inf  # outlasts a failed commit, so that retries do not hide the delay
        self._failure: BaseException | None = None

    def use_file(self, changes: list[Change]) -> None:
        check_room((), (), changes)
        self.file = changes

    @contextmanager
    def running(self) -> Iterator[None]:
        """For the length of the block. An error that no retry mends stops the whole worker, and is raised here."""
        thread = threading.Thread(target=self._run, name="tickvar-desk", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self.clients.stop.set()
            thread.join()
        if self._failure:
            raise self._failure

    def _run(self) -> None:
        said = -math.inf
        try:
            new_desk(self.terms).review(0)  # compiles, so that a takeover need not
            while not self.clients.stop.is_set():
                with closing(DeskLink(self.clients, self.topics, self.rules)) as link:
                    try:
                        link.open()
                        while not self.clients.stop.is_set():
                            if is_chosen := link.is_chosen(500):
                                self._serve(link)
                            elif is_chosen is not None:
                                self.writing_since = math.inf
                    except Trouble as trouble:
                        if time.monotonic() - said > REPEAT and not self.clients.stop.is_set():
                            said = time.monotonic()
                            log.warning("Portfolios: %s Nothing is lost; trying again.", trouble)
                self.clients.stop.wait(0.5)
        except Exception as error:
            self._failure = error
            self.clients.stop.set()

    def _serve(self, link: DeskLink) -> None:
        saved = dict(from_pieces(KEY, link.take_over())).get("", self.primed)
        keeper = Keeper(self.terms, saved, f"the topic {self.topics.state}")
        if self.file is not None:
            keeper.read_file(self.file)
        places = (link.forecasts, keeper.place.forecasts), (link.positions, keeper.place.positions)
        offsets = {each: at[each.partition] for inputs, at in places for each in inputs if each.partition in at}
        for each, count in link.seek(offsets).items():
            log.warning("%s messages of %s expired before portfolios read them.", f"{count:,}", each.topic)
        log.info("This worker keeps the portfolios.")
        self.is_active = True
        try:
            self._follow(link, keeper)
        finally:
            self.is_active, self.standings, self.waiting_since = False, [], math.inf

    def _follow(self, link: DeskLink, keeper: Keeper) -> None:
        current, slowest = None, None
        while not self.clients.stop.is_set() and (is_chosen := link.is_chosen(0)) is not False:
            if is_chosen is None:
                link.is_chosen(500)
                continue
            batches, read = link.poll(slowest)
            for partition, messages in batches.items():
                (keeper.take_positions if partition in link.positions else keeper.take_forecasts)(messages)
            self.waiting_since, now, slowest = keeper.first_seen(), time.monotonic(), None
            if not current and (keeper.has_news or keeper.place.undated or self.waiting_since <= now - self.wait):
                current = _Round(now, link.bars_published())
            if not current:
                continue
            if current.inputs is None:
                current.bars = link.undone(current.bars)
                current.inputs = None if current.bars else link.ends([*link.forecasts, *link.positions])
            if current.inputs and all(read[each] >= end for each, end in current.inputs.items()):
                sent_before = {each.partition: current.inputs[each] for each in link.positions}
                self._settle(link, keeper, keeper.last_stamp_seen_by(current.began - self.wait), sent_before)
                current = None
            elif len(keeper.rows) > MOST_WAITING:
                slowest = self._work_off(link, keeper, current, read)

    def _work_off(self, link: DeskLink, keeper: Keeper, current: _Round, read: Offsets) -> list[Any] | None:
        """Settle what every partition that has more to come is past, and give the one to read next."""
        ends = current.inputs or link.ends([*link.forecasts, *link.positions])
        behind = [each for each in link.forecasts if current.bars or read[each] < ends[each]]
        if not behind or any(read[each] < ends[each] for each in link.positions):
            return None
        slowest = min(behind, key=lambda each: keeper.newest.get(each.partition, NEVER))
        if slowest.partition in keeper.newest:
            self._settle(link, keeper, keeper.newest[slowest.partition] - 1, {})
        return [slowest]

    def _settle(self, link: DeskLink, keeper: Keeper, last: int, sent_before: dict[int, int]) -> None:
        while not self.clients.stop.is_set() and (tables := keeper.settle(last, sent_before)) is not None:
            topics, refusals = self.topics, keeper.refusals
            self.writing_since = min(self.writing_since, time.monotonic())
            messages = [message for each in tables for message in self._messages(each)]
            messages += [(topics.service.dead_letters, dead_letter(each, topics.positions), None) for each in refusals]
            link.commit(messages + [(topics.state, value, key) for key, value in in_pieces(KEY, "", keeper.saved())])
            self.standings, self.writing_since = standings(keeper.desk), math.inf
            self.waiting_since = keeper.first_seen()
            self.late, self.refused = self.late + keeper.late, self.refused + len(refusals)
            if refusals:
                first = f"offset {refusals[0].origin.offset}: {refusals[0].detail[:200]}"
                log.warning("%d changes of position to %s, first %s", len(refusals), topics.service.dead_letters, first)
            keeper.late, keeper.refusals = 0, []

    def _messages(self, tables: Tables) -> Iterator[Message]:
        for name in ("rows", "contributions", "events"):
            if topic := getattr(self.topics, name):
                table = getattr(tables, name)
                keyed = zip(json_rows(table), table["portfolio"].tolist(), strict=True)
                yield from ((topic, value, key.encode()) for value, key in keyed)
