"""Following the files of instruments and announcements, in a thread, so that no bar waits while one is read."""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from tickvar.errors import InputError
from tickvar.stream.settings import Settings

log = logging.getLogger(__name__)

EVERY = 0.5  # seconds


def file_stamp(path: Path) -> tuple[int, int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
    return None


class TableWatch:
    """`settings` have the last good tables. Make this before they are first read, so that no change is missed."""

    settings: Settings

    def __init__(self, paths: Mapping[str, Path | None]) -> None:
        self._paths = {table: path for table, path in paths.items() if path}
        self._read = {table: file_stamp(path) for table, path in self._paths.items()}
        self._seen = dict(self._read)
        self.is_good = dict.fromkeys(self._paths, True)  # by table: whether the file as it stands is in force

    def look(self) -> None:
        """Read each file that has changed, once it has stood still since the last look: half a file may be legal."""
        for table, path in self._paths.items():
            before, self._seen[table] = self._seen[table], file_stamp(path)
            if self._read[table] != before == self._seen[table]:
                try:
                    settings = self.settings.with_tables(**{table: path})
                except (InputError, OSError) as error:
                    log.warning("The last good %s stay in force: %s", table, error)
                    self._read[table], self.is_good[table] = before, False
                    continue
                if file_stamp(path) == before:
                    self.settings, self._read[table], self.is_good[table] = settings, before, True
                    log.info("The %s now follow the changed %s.", table, path)

    @contextmanager
    def running(self) -> Iterator[None]:
        stop = threading.Event()

        def run() -> None:
            while not stop.wait(EVERY):
                self.look()

        thread = threading.Thread(target=run, name="tickvar-tables", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
