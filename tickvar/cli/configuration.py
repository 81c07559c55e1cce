"""Options from a TOML file and from the environment. Any option of the command will do, under its own name."""

import difflib
import os
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from tickvar.cli.console import say
from tickvar.errors import InputError

PREFIX = "TICKVAR_"
SHARING = ("serve", "publish", "dashboard")  # one file serves these and `admin`, so each passes over the others' keys
NOT_OPTIONS = ("config", "cache", "data")


def _options(command: Any) -> dict[str, Any]:
    named = ((each.opts[0], each) for each in command.params)
    return {flag[2:].replace("-", "_"): each for flag, each in named if flag.startswith("--") and flag != "--config"}


def _nearest(key: str, known: Collection[str]) -> str | None:
    return next(iter(difflib.get_close_matches(key, known, 1, 0.75)), None)


def _from_file(path: Path, known: Collection[str]) -> dict[str, Any]:
    try:
        given = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. Give a TOML file in UTF-8.") from None
    values = {}
    for written, value in given.items():
        key = written.replace("-", "_")
        if isinstance(value, dict):
            raise InputError(f"{path} has a table [{written}]. Put every key at the top, with no tables.")
        if key not in known:
            near = _nearest(key, known)
            cure = f"Did you mean {near}?" if near else "The keys are the options of `tickvar serve --help`."
            raise InputError(f"{path} has the unknown key {written}. {cure}")
        if key in values:
            raise InputError(f"{path} has {key} twice. Keep one.")
        values[key] = value
    return values


def _from_environment(known: Collection[str]) -> dict[str, Any]:
    values = {}
    for variable, value in os.environ.items():
        key = variable.removeprefix(PREFIX).lower()
        if not variable.startswith(PREFIX) or not value or key in NOT_OPTIONS:
            continue
        if key in known and not value.startswith("tcp://"):
            values[key] = value
        elif key not in known and (near := _nearest(key, known)):
            raise InputError(f"The variable {variable} is unknown. Did you mean {PREFIX}{near.upper()}?")
        else:  # Kubernetes sets such variables for a Service named tickvar
            say(f"The variable {variable} is no option, and is ignored.", "yellow")
    return values


def _apply(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's values, and over them the environment's, the defaults of the other options."""
    commands: Any = context.find_root().command
    known = {key for name in SHARING for key in _options(commands.commands[name])}
    values = (_from_file(path, known) if path else {}) | _from_environment(known)
    context.default_map = {}
    for key, option in _options(context.command).items():
        if key in values:
            # As text, each value is checked just as it would be on the command line.
            texts = [str(each) for each in (values[key] if isinstance(values[key], list) else [values[key]])]
            context.default_map[option.name] = texts if option.multiple else ",".join(texts)
    return path


Config = Annotated[
    Path | None,
    typer.Option(
        help="A TOML file of options. Variables such as TICKVAR_BROKERS override it, and flags override both.",
        envvar=f"{PREFIX}CONFIG",
        is_eager=True,
        callback=_apply,
    ),
]
