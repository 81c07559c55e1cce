"""The terminal: results on standard output, everything else on standard error, and users' text only as text."""

import json
import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

results = Console(markup=False, emoji=False, highlight=False)
notes = Console(markup=False, emoji=False, highlight=False, stderr=True)


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def say(message: str, style: str | None = None) -> None:
    notes.print(printable(message), style=style, soft_wrap=True)


def print_json(data: Any) -> None:
    """Print strict JSON: a number that is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [strict(each) for each in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(data), indent=2))


def new_table(first: str, *numeric: str) -> Table:
    """A table with one column of text and then columns of numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column(first, overflow="fold")
    for heading in numeric:
        table.add_column(heading, justify="right", overflow="fold")
    return table


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Give a function that takes the share done. Nothing is drawn unless standard error is a terminal."""
    from rich.progress import Progress

    with Progress(console=notes, transient=True, disable=not notes.is_terminal, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda share: progress.update(task, completed=share)


class ConsoleHandler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: deque[str] = deque(maxlen=100)

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.name.startswith("tickvar.bars."):  # the reader and the engine both look at a replay's bars
            if message in self._said:
                return
            self._said.append(message)
        say(message, "yellow" if record.levelno >= logging.WARNING else None)
