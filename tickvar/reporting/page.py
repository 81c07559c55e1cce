"""A document as one HTML file that needs nothing else."""

import base64
import gzip
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tickvar.errors import InputError
from tickvar.files import atomic
from tickvar.reporting.document import Chart, Document
from tickvar.stats.quiet import quietly
from tickvar.stats.verdicts import GRADES

if TYPE_CHECKING:
    import jinja2

MAX_BYTES = 9_500_000
ALL_BUCKETS, MIN_BUCKETS, MAX_BUCKETS = 30_000, 100, 5000  # of bars, in a chart over time


@contextmanager
def page_writer(path: Path | None, others: Sequence[Path | None] = ()) -> Iterator[Callable[[Document], object]]:
    """Give a function that writes the page, if there is to be one. A bad `path` is refused before any work is done."""
    if path is None:
        yield lambda document: None
        return
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report is {path}. Give a name that ends in .html.")
    if path.resolve() in [other.resolve() for other in others if other]:
        raise InputError(f"--report would overwrite {path}. Choose another name.")
    with atomic(path) as file:
        yield lambda document: file.write(render(document).encode(errors="replace"))


def templates(*packages: str) -> "jinja2.Environment":
    """Those of the report, and of these packages."""
    import jinja2

    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(each, ".") for each in ("tickvar.reporting", *packages)])
    strict: dict[str, Any] = {"autoescape": True, "undefined": jinja2.StrictUndefined, "auto_reload": False}
    environment = jinja2.Environment(loader=loader, trim_blocks=True, **strict)
    environment.tests["chart"] = lambda block: isinstance(block, Chart)
    environment.filters["packed"] = lambda figures: _packed(json.dumps(figures, allow_nan=False).encode())
    return environment


def plotly_js() -> bytes:
    return (files("plotly") / "package_data" / "plotly.min.js").read_bytes()


@quietly()
def render(document: Document) -> str:
    """If the symbols' own pages would not all fit, the worst have theirs, and the overview still lists every one."""
    environment = templates()
    page, section_html = environment.get_template("page.html"), environment.get_template("section.html")
    sections = document.sections
    order = sorted(range(len(sections)), key=lambda k: (not sections[k].is_leading, GRADES.index(sections[k].grade)))
    parts = {
        "document": document,
        "order": order,
        "plotly": _packed(plotly_js()),
        "version": version("tickvar"),
    }
    shown: dict[int, str] = {}
    room = MAX_BYTES - len(page.render(parts, shown=shown).encode(errors="replace"))
    buckets = min(max(ALL_BUCKETS // max(len(sections), 1), MIN_BUCKETS), MAX_BUCKETS)
    for index in order:
        section = sections[index]
        html = section_html.render(
            section=section, blocks=section.blocks(buckets), index=index, alone=len(sections) == 1
        )
        room -= len(html.encode(errors="replace")) + 50  # and its link
        if room < 0 and shown:
            break
        shown[index] = html
    return page.render(parts, shown=shown)


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()
