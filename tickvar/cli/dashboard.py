"""The options of the dashboard."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tickvar.cli.console import say

if TYPE_CHECKING:
    from tickvar.server.guard import Access
    from tickvar.server.sources.replay import ReplaySource

USUAL_PORT = 8080


def dashboard_option(meaning: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=meaning, rich_help_panel="Dashboard", **more)


@dataclass(frozen=True)
class AccessOptions:
    token: Annotated[
        str | None,
        dashboard_option(
            "Needed off loopback. Best set in the environment.", envvar="TICKVAR_TOKEN", show_default=False
        ),
    ] = field(default=None, repr=False)
    allow_host: Annotated[
        list[str] | None, dashboard_option("A further name by which it is reached; may be repeated.", metavar="NAME")
    ] = None

    def access(self, host: str) -> "Access":
        from tickvar.server.guard import Access

        return Access(host, self.token, self.allow_host or ())


@dataclass(frozen=True)
class ReplayDashboard(AccessOptions):
    dashboard_port: Annotated[
        int | None, dashboard_option("Serve it on this port, until Ctrl-C; 0 takes any.", min=0, max=65535)
    ] = None
    dashboard_host: Annotated[str, dashboard_option("The address that it is served on.")] = "127.0.0.1"

    @contextmanager
    def serving(self, source: "ReplaySource") -> Iterator[None]:
        """Through the block, and if that ends well, on until Ctrl-C."""
        from tickvar.server.dashboard import dashboard

        access = self.access(self.dashboard_host)
        port = USUAL_PORT if self.dashboard_port is None else self.dashboard_port
        with dashboard(source.store, source, access, port, "--dashboard-port") as url:
            say(f"The dashboard is at {url}")
            yield
            sys.stdout.flush()
            with suppress(KeyboardInterrupt):
                signal.signal(signal.SIGTERM, signal.default_int_handler)  # the work is done, so this is no failure
                say(f"The dashboard stays at {url} until Ctrl-C.")
                while True:
                    signal.pause()
