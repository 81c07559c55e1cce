"""How kernels are compiled, and cached so that a second start compiles nothing."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_OPTIONS = {"error_model": "numpy"}  # division by zero gives inf or NaN; nothing compiled ever raises
_INNER = {"no_cfunc_wrapper": True, "forceinline": True, "_nrt": True, **_OPTIONS}


def kernel(function: Function) -> Function:
    """Compile a function that other compiled code calls."""
    return cast(Function, numba.njit(**_INNER)(function))


def inner_kernel(function: Function) -> Function:
    """A kernel that Python must never call. Where its arguments are tuples of arrays, it compiles in less time."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_INNER)(function))


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, and so vectorised. Full fastmath would assume that no NaN exists."""
    return cast(Function, numba.njit(fastmath={"reassoc", "contract"}, **_INNER)(function))


def entry(function: Function) -> Function:
    """Compile, on first use, a function that Python calls, and keep it on disk.

    Its arrays are the caller's, so it does without reference counts, which cost more than a short recursion does.
    """
    return cast(Function, cached(function, numba.njit, nogil=True, _nrt=False))


def cached(function: Any, compiler: Any, *arguments: Any, **options: Any) -> Any:
    folder = cache_folder()
    # numba picks a function's cache folder while decorating it, so the user's own functions are unaffected.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return compiler(*arguments, cache=folder is not None, **_OPTIONS, **options)(function)
    finally:
        numba.config.CACHE_DIR = usual


@cache
def cache_folder() -> Path | None:
    """The first usable place for compiled code, or None, in which case every start compiles.

    It is named after the whole package's source, because numba misses an edit to a callee in another file.
    """
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    name = hashlib.sha256(b"".join(path.read_bytes() for path in sources) + b"bounds" * bool(numba.config.BOUNDSCHECK))
    roots = [
        os.environ.get("TICKVAR_CACHE"),
        Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "tickvar",
        Path(os.environ.get("TMPDIR") or "/tmp") / f"tickvar-{os.getuid()}",
    ]
    for root in filter(None, roots):
        try:
            folder = Path(root).expanduser() / name.hexdigest()[:16]
            folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Whoever owns the cache chooses the code that runs.
            if folder.parent.stat().st_uid in (os.getuid(), 0):
                folder.mkdir(mode=0o700, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except (OSError, RuntimeError):
            continue
    return None


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("tickvar."):
            self.said = True
            later = "Later starts reuse them." if cache_folder() else "Set TICKVAR_CACHE to a folder to keep them."
            log.info("Compiling kernels for this machine. %s", later)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
