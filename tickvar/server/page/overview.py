"""Is anything wrong now? Then each portfolio, and the most unusual symbols."""

from dataclasses import replace

from tickvar.calendars.units import NAT
from tickvar.portfolio.status import money
from tickvar.reporting.document import Table, counted, number
from tickvar.reporting.hierarchy import hierarchy_table
from tickvar.reporting.portfolio_tables import STATE_GRADES, measure_name
from tickvar.server.data.history import RECENT_BARS, Violation
from tickvar.server.data.summary import Summary
from tickvar.server.page.parts import Item, Panel, View, as_of, portfolio_link, short_time, symbol_link
from tickvar.server.page.symbols import symbols_table

MAX_ITEMS, MAX_SYMBOLS = 4, 8
DEEP = 2.0


def headline(summary: Summary) -> tuple[str, str]:
    """A grade, and a sentence. Among many names there are always violations, so only a portfolio's deep one counts."""
    limits = [each["state"] for each in summary.limits]
    stale, unpriced = summary.with_state("stale"), summary.with_state("unpriced")
    broken = sum(map(_is_deep, summary.violations))
    faults = [
        ("fail", limits.count("breached"), "limit", "breached"),
        ("watch", limits.count("warning"), "limit", "near"),
        ("watch", broken, "portfolio", f"lost over {DEEP:g} times VaR"),
        ("fail", len(unpriced), "held symbol", "unpriced"),
        ("fail" if any(name in summary.holders for name in stale) else "watch", len(stale), "symbol", "stale"),
        ("watch", len(summary.oddly_late()), "symbol", "late"),
    ]
    found = [(grade, f"{counted(count, noun)} {what}") for grade, count, noun, what in faults if count]
    words = ", ".join(text for _, text in found) + "." if found else "Nothing is wrong."
    grade = "fail" if any(each == "fail" for each, _ in found) else "watch" if found else "pass"
    if summary.feed.is_current:
        return grade, words
    if summary.latest.start == NAT or summary.feed.state == "loading":
        return "unknown", "There are no figures yet."
    return "unknown", f"As of the last bar: {words}" if found else "Nothing was wrong as of the last bar."


def overview(summary: Summary, zone: str) -> View:
    grade, title = headline(summary)
    blocks: list[Table] = []
    if summary.portfolios:
        table = hierarchy_table(portfolios := list(summary.portfolios.values()), portfolio_link)
        blocks.append(replace(table, note=f"{table.note} {as_of(portfolios, zone)}"))
    if summary.symbols:
        table = symbols_table(summary.symbols[:MAX_SYMBOLS], summary, zone)
        blocks.append(replace(table, title=f"The most unusual of {counted(len(summary.symbols), 'symbol')}"))
    panels = [_limits(summary), _violations(summary, zone), _symbols(summary, zone)] if blocks else []
    return View(title, grade, panels=panels, blocks=blocks)


def _is_deep(violation: Violation) -> bool:
    return not violation.track.side and violation.depth > DEEP


def _panel(title: str, items: list[Item], count: int, if_none: str, note: str = "") -> Panel:
    grades = {each.grade for each in items}
    grade = next((each for each in ("fail", "watch") if each in grades), "unknown" if items else "pass")
    more = f"{count - MAX_ITEMS:,} more. " * (count > MAX_ITEMS)
    return Panel(title, grade, items[:MAX_ITEMS], more + note if items else if_none)


def _limits(summary: Summary) -> Panel:
    items = []
    for each in summary.limits[:MAX_ITEMS]:
        state = "Breached" if each["state"] == "breached" else "Near"
        use = f"{number(each['utilisation'], '.0%')} of {money(each['limit'])}{', partial' * each['partial']}"
        text = f"{state}: {measure_name(each['measure'])} is at {use}."
        items.append(Item(each["portfolio"], portfolio_link(each["portfolio"]), text, STATE_GRADES[each["state"]]))
    count = sum(len(own["limits"]) for own in summary.portfolios.values())
    if_none = f"None of {count:,} is near or breached." if count else "No limit is set."
    return _panel("Limits", items, len(summary.limits), if_none)


def _violations(summary: Summary, zone: str) -> Panel:
    def item(each: Violation) -> Item:
        when, depth = short_time(each.time, summary.latest.bar, zone), number(each.depth, ".1f")
        loss = f"{each.loss:.2%}" if each.track.side else money(each.loss)
        link = symbol_link(each.name) if each.track.side else portfolio_link(each.name)
        text = f"Lost {loss}, {depth} × its {each.track.label} VaR, {when}."
        return Item(each.name, link, text, "watch" if _is_deep(each) else None)

    items, span = [item(each) for each in summary.violations[:MAX_ITEMS]], f"the last {RECENT_BARS} bars"
    notes = f"None in {span}.", f"Each one's deepest in {span}."
    return _panel("Recent violations", items, len(summary.violations), *notes)


def _symbols(summary: Summary, zone: str) -> Panel:
    late = summary.oddly_late()
    names, items = [*summary.with_state("unpriced"), *summary.with_state("stale"), *late], []
    histories = {each.name: each for each in summary.symbols} if names else {}
    for name in names[:MAX_ITEMS]:
        state, holders, own = summary.states[name], summary.holders.get(name, []), histories.get(name)
        since = f"its last bar is of {short_time(own.time, own.bar, zone)}" if own else "it has had no bar"
        held = f" Held in {counted(len(set(holders)), 'portfolio')}." * bool(holders)
        grade = "fail" if holders and state != "late" else "watch"
        items.append(Item(name, symbol_link(name), f"{state.capitalize()}: {since}.{held}", grade))
    return _panel("Stale or unpriced symbols", items, len(names), "None.")
