"""`serve --migrate`: a partition's records, turned into those of other settings."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from contextlib import closing
from dataclasses import replace

from tickvar.calendars.units import DAILY, NAT
from tickvar.errors import InputError, listed_names
from tickvar.state import decode, encode, loading
from tickvar.stream.core import Core
from tickvar.stream.kafka.compacted import Update, from_chunks, to_chunks
from tickvar.stream.kafka.topics import Topics
from tickvar.stream.migration import Migration
from tickvar.stream.refit.job import Fitted, Job
from tickvar.stream.service.bar_stage import BarOptions
from tickvar.stream.service.changelog import RETIRED, TABLES, Changelog
from tickvar.stream.service.saved_settings import about, binding, described, saved_settings, wanted
from tickvar.stream.snapshot import save_symbol

log = logging.getLogger(__name__)

CARRIED = ("model", "dist", "mean", "order", "lags", "params", "plain", "window", "levels", "horizons")
DAYS = "days"  # the stage that measures them
PROGRESS_SECONDS = 1.0


def migrated(
    records: dict[bytes, bytes],
    core: Core,
    topics: Topics,
    bar_options: BarOptions | None,
    on_progress: Callable[[int, int], None],
) -> list[Update]:
    """The updates that turn a partition's records into state for `core.settings`; none if they fit already.

    `on_progress` is given the symbols that are done and their number, every second, and may raise to give up.
    """
    partition, updates = _Partition(records, core, topics, bar_options), Future[list[Update]]()

    def run() -> None:
        try:
            updates.set_result(partition.updates())
        except BaseException as error:
            updates.set_exception(error)

    # On a thread of its own, since one step may compile or fit for minutes.
    threading.Thread(target=run, name="tickvar-migration", daemon=True).start()
    try:
        while not wait([updates], PROGRESS_SECONDS).done:
            on_progress(partition.done, partition.total)
    finally:
        partition.is_abandoned = True
    if updates.result():
        on_progress(partition.done, partition.total)
    return updates.result()


class _Partition:
    """Of the worker's engine, it uses only the settings and the refit process."""

    def __init__(self, records: dict[bytes, bytes], core: Core, topics: Topics, bar_options: BarOptions | None) -> None:
        self.records, self.topics, self.bar_options = records, topics, bar_options
        self.settings, self._process = core.settings, core.refits.process
        self.done, self.total, self.is_abandoned = 0, sum(key.startswith(b"symbol/0/") for key in records), False
        self._wanted = wanted(core.settings, topics, bar_options)
        self._where = f"The state in {topics.state}"
        self._afresh = f"To start afresh, stop all workers and delete {topics.state} and {topics.symbols}."

    def updates(self) -> list[Update]:
        with loading(self._where, "Run the release that wrote it.", "", self._afresh):
            saved, ours = described(self.records) or self._wanted, self._wanted
            changed = [name for name in binding(saved | ours) if saved.get(name) != ours.get(name)]
            if not changed:
                return []
            old = saved_settings(self.records, self.settings.given)
            stages = {
                name: decode(data, name.partition("/")[0], binding(saved))
                for name, data in from_chunks(b"stage", self.records)
            }
        assert old
        for name in (name for name in changed if name not in CARRIED):
            raise self._refusal(f"was made with {name} {saved.get(name)}, not {ours.get(name)}")
        old = replace(old, instruments=self.settings.instruments, announcements=self.settings.announcements)
        with closing(Core(old)) as core:
            core.leaps.is_on = False
            Changelog(core, self.topics, self.bar_options).load(self.records, lambda _: None)
            self._check_bars(core, any(each.kind == DAYS for each in stages.values()))
            new = dict(self._symbols(core, changed))
        dropped = {TABLES, RETIRED}  # they name entries of the journal, whose numbers start again
        if self.settings.model.variance.daily and not old.model.variance.daily:
            dropped.add(DAYS)  # the open day is a bar that the engine has had
        for name, envelope in stages.items():
            if envelope.kind not in dropped:
                new.update(to_chunks(b"stage", name, encode(envelope.kind, binding(ours), envelope.content)))
        new[b"about"] = about(ours)
        # Snapshots now cover the journal, and a shorter value needs fewer chunks.
        outdated = (key for key in self.records if key.startswith((b"symbol/", b"journal/", b"stage/")))
        return [*(dict[bytes, bytes | None].fromkeys(outdated) | new).items()]

    def _refusal(self, cause: str) -> InputError:
        cure = "Go back to that, or run beside it with another --forecasts-topic and --group."
        return InputError(f"{self._where} {cause}, and --migrate cannot carry that over. {cure} {self._afresh}")

    def _check_bars(self, core: Core, has_measured_days: bool) -> None:
        """The new model must be given the bars that the old one had."""
        old, new = core.settings.model, self.settings.model
        if self.bar_options:
            is_same = old.variance.daily == new.variance.daily
        elif old.variance.realized and has_measured_days:
            is_same = new.variance.realized
        else:
            lengths = (each.head.sessions.bar for each in core.symbols.values())
            is_same = not (new.variance.daily and any(0 < bar < DAILY for bar in lengths))
        if not is_same:
            raise self._refusal(f"was made with model {old.name}, whose bars have another length than {new.name}'s")

    def _symbols(self, core: Core, changed: list[str]) -> list[Update]:
        self.total, updates = len(core.symbols), list[Update]()
        if not self.total:
            return updates
        count = f"{self.total:,} symbol{'s' * (self.total > 1)}"
        log.info("Migrating %s, for a change of %s.", count, ", ".join(changed))
        if core.settings.plain and not self.settings.plain:
            effect = "so for some days VaR may be far off at the open, overnight and over long horizons"
            log.warning("No seasonality was learned under --plain, %s.", effect)
        unsaved = [name for name in core.symbols if b"symbol/0/" + name.encode() not in self.records]
        if unsaved and core.settings.given not in (None, self.settings.given):
            effect = "so the counts of violations may step by a few"
            log.warning(
                "The bars of %s are run again without the old --params file, %s.", listed_names(unsaved), effect
            )
        migrate = Migration(core.settings, self.settings, self._fit)
        for name in list(core.symbols):
            if self.is_abandoned:
                raise CancelledError
            updates += to_chunks(b"symbol", name, save_symbol(migrate(core.symbols.pop(name)), self.settings))
            self.done += 1
        return updates

    def _fit(self, job: Job) -> Fitted | str:
        return self._process.submit(job, NAT).result().outcome
