"""The `tickvar` command. Each subcommand is the `command` function of the module of its name in `commands`.

A module with `SUBCOMMANDS` is a group of them, and its `command` gives only the group's help.
"""

import gc
import importlib
import io
import logging
import pkgutil
import signal
import sys
from typing import Annotated

import typer

from tickvar.cli import commands
from tickvar.cli.console import ConsoleHandler, say
from tickvar.cli.option_groups import with_option_groups
from tickvar.errors import InputError


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"tickvar {version('tickvar')}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Streaming Value-at-Risk for minute bars and ticks."""


def build() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in (each.name for each in pkgutil.iter_modules(commands.__path__)):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        if hasattr(module, "SUBCOMMANDS"):
            app.add_typer(group := typer.Typer(no_args_is_help=True, callback=module.command), name=name)
            for command in module.SUBCOMMANDS:
                group.command()(with_option_groups(command))
        else:
            app.command(name)(with_option_groups(module.command))
    return app


def main() -> None:
    gc.set_threshold(100_000)  # imports make many lasting objects, and searching them for cycles is a tenth of a start
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that knows only ASCII still gets the figures
    log = logging.getLogger("tickvar")
    log.setLevel(logging.INFO)
    log.handlers = [ConsoleHandler()]
    # As an exception, so that drafts are removed and the refit process is ended.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        build()(prog_name="tickvar")
    except InputError as error:
        say(f"Error: {error}", "red")
        sys.exit(2)
    except OSError as error:
        say(f"Error: {error}", "red")
        sys.exit(1)
    finally:
        gc.freeze()  # the same, on the way out
