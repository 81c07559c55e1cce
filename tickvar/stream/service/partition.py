"""All that a worker holds for one partition, but for its symbols' states, which the engine has."""

import uuid
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from tickvar.bars.daily import DailyAggregator
from tickvar.state import Envelope, Saved
from tickvar.stream.core import Core
from tickvar.stream.kafka.events import Events
from tickvar.stream.kafka.messages import DeadLetter
from tickvar.stream.kafka.progress import Progress
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.service.bar_stage import BarStage
from tickvar.stream.service.changelog import Changelog
from tickvar.stream.service.config import ServiceConfig
from tickvar.stream.service.daily_stage import DailyStage
from tickvar.stream.service.merge import Merge
from tickvar.stream.service.timestamp_guards import PartitionGuard, SymbolGuard

OFFSETS = "offsets"


class Stage(Protocol):
    """A step between a partition's messages and the engine. What it holds is committed with the offsets."""

    name: str

    def take(self, events: Events, dead_letters: list[DeadLetter], /) -> Events: ...
    def save(self) -> Saved: ...
    def load(self, saved: Envelope) -> None: ...


class Position(NamedTuple):
    offset: int = 0  # of the next message
    sent: int = 0  # the latest Kafka timestamp so far


class _SavedOffsets(Saved):
    """The positions are a copy of the group's, which Kafka lets expire."""

    bars: Position
    routed: Position
    retired: int
    to_merge: int = 0


def new_stages(core: Core, config: ServiceConfig) -> list[Stage]:
    if config.bar_options:
        return [PartitionGuard(), BarStage(config.bar_options, core.settings.instruments)]
    return [SymbolGuard(core)]


class PartitionState:
    def __init__(self, core: Core, topics: Topics, config: ServiceConfig, records: dict[bytes, bytes]) -> None:
        """Bring a partition's symbols into the engine, from the records of its state."""
        self.changelog, self.merge = Changelog(core, topics, config.bar_options), Merge(config.bar_options is not None)
        self.stages, self.daily_stage = new_stages(core, config), DailyStage(core, config.bar_options)
        self.positions = {topics.bars: Position(), topics.routed: Position()}
        self.retired = 0  # the offset in the registry below which retirements have been carried out
        self.token, self._topics = "", topics
        self.changelog.load(records, self._load)

    def advance(self, topic: str, offset: int, sent: int = 0) -> None:
        self.positions[topic] = Position(offset, max(sent, self.positions[topic].sent))

    def staged(self, events: Events, letters: list[DeadLetter], drops: Counter[str], days: DailyAggregator) -> Events:
        """The bars that the stages give the engine. `days` are those that history left open."""
        watermark = Events.blank()
        for stage in self.stages:
            taken, events = events, stage.take(events, letters)
            self.changelog.keep(stage.name, stage.save())
            if isinstance(stage, BarStage) and taken.size:
                drops += stage.newly_dropped()
                watermark = taken.take([taken.size - 1])._replace(times=np.array([stage.watermark]))
        return self.daily_stage.take(events, letters, days, watermark)

    def retire(self, name: str) -> None:
        self.changelog.retire(name)
        self.daily_stage.forget(name)
        self.merge.forget(name)
        for stage in self.stages:
            if isinstance(stage, SymbolGuard):
                stage.forget(name)
                self.changelog.keep(stage.name, stage.save())

    def seal(self) -> dict[str, Progress]:
        """Have the changelog keep all that has changed, and give the progress to commit with it, by topic."""
        for name, saved in (self.daily_stage.changes() | self.merge.changes()).items():
            self.changelog.keep(name, saved)
        bars, routed = self.positions.values()
        self.changelog.keep(OFFSETS, _SavedOffsets(bars, routed, self.retired, self.merge.to_merge))
        self.token = uuid.uuid4().hex
        return {
            topic: Progress(offset, self.token, sent, self.merge.settled(topic == self._topics.routed, offset))
            for topic, (offset, sent) in self.positions.items()
        }

    def _load(self, saved: Mapping[str, Envelope]) -> None:
        self.daily_stage.load(saved)
        self.merge.load(saved)
        for stage in self.stages:
            if stage.name in saved:
                stage.load(saved[stage.name])
        if OFFSETS in saved:
            own = saved[OFFSETS].read(_SavedOffsets)
            self.positions, self.retired = {self._topics.bars: own.bars, self._topics.routed: own.routed}, own.retired
            self.merge.to_merge = own.to_merge
