"""From an address to a view, and from a view to what the page's script is sent."""

import logging
from typing import Any, NamedTuple

import pandas as pd

from tickvar.portfolio.engine import PortfolioEngine
from tickvar.reporting.document import Chart
from tickvar.reporting.page import templates
from tickvar.server.data.feed import local_time
from tickvar.server.data.store import Store
from tickvar.server.data.summary import Summary
from tickvar.server.page.overview import overview
from tickvar.server.page.parts import View
from tickvar.server.page.portfolio import one_portfolio, what_if_tables
from tickvar.server.page.symbols import all_symbols, one_symbol
from tickvar.stats.quiet import quietly
from tickvar.stream.rows import suffix

log = logging.getLogger(__name__)

_templates = templates("tickvar.server.page")


class Address(NamedTuple):
    view: str  # "", portfolio, symbols or symbol
    name: str  # or what is searched for
    page: int


def revision(address: Address, store: Store, summary: Summary) -> object:
    """It changes whenever the view may have."""
    if address.view == "symbol" and (symbol := store.symbols.by_name.get(address.name)):
        return symbol.count, summary.states.get(address.name), summary.holders.get(address.name)
    if address.view == "portfolio" and address.name in summary.portfolios:
        history = store.portfolios.by_name.get(address.name)
        return summary.portfolios[address.name], history and history.count, store.event_count
    return summary.number


@quietly()
def rendered(address: Address, store: Store, summary: Summary) -> dict[str, Any]:
    try:
        view = _view(address, store, summary)
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:  # anyone may write to a topic
        log.warning("A view cannot be shown, as its rows are not as tickvar writes them: %r", error)
        view = View("This cannot be shown", "fail", "Some of its rows are not as tickvar writes them.")
    page = _templates.get_template("view.html")
    parts = {part: "".join(page.blocks[part](page.new_context({"view": view}))) for part in page.blocks}
    figures = [each.figure for each in (*view.blocks, *view.more) if isinstance(each, Chart)]
    return parts | {"figures": figures, "title": None if view.grade else view.title, "tradable": view.tradable}


def what_if_html(answer: pd.DataFrame, engine: PortfolioEngine, zone: str) -> str:
    tables = what_if_tables(answer, suffix(engine.config.levels[0]))
    return _templates.get_template("what_if.html").render(tables=tables, time=local_time(engine.time, zone))


def _view(address: Address, store: Store, summary: Summary) -> View:
    view, name, page = address
    if not view:
        return overview(summary, store.zone)
    if view == "symbols":
        return all_symbols(summary, name, page, store.zone)
    if view == "symbol" and (symbol := store.symbols.by_name.get(name)):
        return one_symbol(symbol, summary, store.zone)
    if view == "portfolio" and name in summary.portfolios:
        return one_portfolio(summary.portfolios[name], store, summary)
    if view in ("symbol", "portfolio"):
        return View(name or "No name", note=f"No {view} of this name has had a row. It will show here if one does.")
    return View("There is no such page", note="Choose one above.")
