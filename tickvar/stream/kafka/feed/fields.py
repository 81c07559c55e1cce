"""--fields: where a feed's JSON keeps each role."""

import re
from typing import Any, TypeAlias

from tickvar.bars.schema import BAR_FIELDS
from tickvar.errors import InputError
from tickvar.io.frames import in_our_keys
from tickvar.stream.kafka.events import VALUES
from tickvar.stream.kafka.feed import vendors

Path: TypeAlias = tuple[str, ...]  # keys and array indexes. A role with an empty path is not read.

ROLES = ("symbol", "timestamp", *VALUES, "finished")
# The prices that make a record a bar, a trade or a quote, and what else that kind has on every record.
KINDS = {("close",): ("open", "high", "low", "volume", "realized"), ("price",): ("size",), ("bid", "ask"): ()}
PRICES = ("close", "price", "bid", "ask")
EXAMPLE = "--fields symbol=s,timestamp=k.t,close=k.c"
ABSENT: Any = object()


def parse_fields(fields: str) -> dict[str, Path]:
    """
    >>> parse_fields("symbol=s, close=data[0].c, volume=")
    {'symbol': ('s',), 'close': ('data', '0', 'c'), 'volume': ()}
    """
    paths: dict[str, Path] = {}
    for pair in fields.split(","):
        role, equals, path = (each.strip() for each in pair.partition("="))
        steps = tuple(re.sub(r"\[(\d+)\]", r".\1", re.sub(r"^\[(\d+)\]", r"\1", path)).split(".")) if path else ()
        if not equals or "=" in path or not path.isprintable():
            raise InputError(f"--fields has {pair!r}, which is not ROLE=PATH. Write it as in {EXAMPLE}.")
        if role not in ROLES:
            raise InputError(f"--fields has no role {role!r}. Before each = put one of {', '.join(ROLES)}.")
        if role in paths:
            raise InputError(f"--fields names {role} twice. Give it one path.")
        if "" in steps or (role == "timestamp" and not steps):
            raise InputError(f"--fields has an empty key in {pair!r}. Join keys with dots, as in {EXAMPLE}.")
        paths[role] = steps
    return paths


def follow(record: Any, path: Path) -> tuple[Any, Any]:
    """The value at the end of a path, or ABSENT; and the object or array in which the search ended."""
    holder = record
    for step in path:
        holder = record
        if isinstance(record, dict) and step in record:
            record = record[step]
        elif isinstance(record, list) and step.isdecimal() and int(step) < len(record):
            record = record[int(step)]
        else:
            return ABSENT, holder
    return record, holder


def is_finished(record: Any, paths: dict[str, Path]) -> bool:
    """By the flag that is named, else by any usual flag beside the close or above it. A tick is always finished."""
    close, flag = paths.get("close", ()), paths.get("finished")
    if flag is None:
        holders = [record, *(follow(record, close[:depth])[0] for depth in range(1, len(close)))]
        return not (any(map(vendors.says_unfinished, holders)) and _has_close(record, close))
    if not flag or not _has_close(record, close):
        return True
    if (given := follow(record, flag)[0]) is ABSENT:
        raise _no_match(record, "finished", flag)
    if given not in (*vendors.YES, *vendors.NO):
        raise InputError(f"finished={'.'.join(flag)} is {str(given)[:64]!r}; the flag must be true, false, 1 or 0")
    return given in vendors.YES


def _has_close(record: Any, close: Path) -> bool:
    if close:
        return follow(record, close)[0] is not ABSENT
    return isinstance(record, dict) and "close" in in_our_keys(record)


def by_role(record: Any, paths: dict[str, Path]) -> dict[str, Any]:
    """A record under our keys. A role that is named is read from its path or not at all."""
    if vendors.is_tick(record):  # beside bars, whose paths would lead to its conditions and its size
        paths = {role: path for role, path in paths.items() if role not in BAR_FIELDS}
        paths = {role: path for role, path in paths.items() if (role, path) != ("timestamp", ("s",))}
    taken = {path[0] for path in paths.values() if path}
    rest = {key: each for key, each in record.items() if key not in taken} if isinstance(record, dict) else {}
    usual = in_our_keys({key: each for key, each in rest.items() if key in ROLES or vendors.is_sure(key, record)})
    found = {role: follow(record, path)[0] for role, path in paths.items() if path}
    own = {role: usual[role] for role in ROLES if role in usual and role not in paths}
    own |= {role: each for role, each in found.items() if each is not ABSENT}
    if rest.get("heartbeat") is True and not own.keys() & set(PRICES):
        return {"timestamp": own.get("timestamp", usual.get("timestamp")), "heartbeat": True}
    prices = [role for role in PRICES if role in found]
    needed = ["symbol", "timestamp", *([] if own.keys() & set(prices) else prices)]
    needed += next(((*kind, *more) for kind, more in KINDS.items() if any(own.get(k) is not None for k in kind)), ())
    for role in needed:
        if found.get(role) is ABSENT:
            raise _no_match(record, role, paths[role])
    if "timestamp" not in own:
        raise InputError(f"no timestamp is found, so name it in --fields; {_contents(record)}")
    return own


def _no_match(record: Any, role: str, path: Path) -> InputError:
    return InputError(f"--fields {role}={'.'.join(path)} matches nothing; {_contents(follow(record, path)[1])}")


def _contents(holder: Any) -> str:
    if isinstance(holder, dict):
        return f"the keys there are {', '.join(key[:40] for key in list(holder)[:50]) or 'none'}"
    return f"the array there has {len(holder)} items" if isinstance(holder, list) else "it meets no object or array"
