"""All symbols, and one symbol."""

import math
from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import urlencode

from tickvar.reporting.backtest_charts import FURTHER
from tickvar.reporting.charts import lines_over_time
from tickvar.reporting.document import MISSING, Cell, Chart, Finding, Table, Tile, counted, number
from tickvar.server.data.fields import Fields, Row, Track, number_in
from tickvar.server.data.summary import Summary
from tickvar.server.data.symbols import SymbolHistory, verdicts
from tickvar.server.page.parts import (
    CHART_ROWS,
    STATE_GRADES,
    Item,
    Recent,
    View,
    portfolio_link,
    short_time,
    state_cell,
    symbol_link,
)
from tickvar.stats.verdicts import GRADES
from tickvar.stream.rows import ANNOUNCEMENT, SIDES

PAGE_SYMBOLS, MAX_HOLDERS = 50, 12
UNUSUAL = 2.0  # times the usual risk
OF_MODELS = {"jump_intensity": ".3g", "regime2_probability": ".0%"}
ROUGH = "With ~, no earlier day is known at this time, and the usual is that of its recent bars."


def symbols_table(symbols: Sequence[SymbolHistory], summary: Summary, zone: str) -> Table:
    first, lines = symbols[0].fields.tracks[0], list[list[str | Cell]]()
    for each in symbols:
        row, state = each.latest(), summary.states[each.name]
        detail = state if state in (*STATE_GRADES, "inactive") else _announced(row)  # a phone shows no last column
        name = Cell(each.name, link=symbol_link(each.name), detail=detail)
        risks = [_share(row, first._replace(side=side).field("next_var")) for side in SIDES]
        bar = _share(row, "log_return", "+.3%"), _price(row), short_time(each.time, each.bar, zone)
        is_warming = not each.is_ready and state not in STATE_GRADES
        lines.append([name, _relative(each), *risks, *bar, state_cell("warming up" if is_warming else state)])
    level = first._replace(side=None).label
    headings = "symbol", "risk ÷\nusual", *(f"{level} VaR\n{side}" for side in SIDES), "return", "close", "bar", "state"
    note = "The coming bar's VaR, against the usual for this time of day."
    note += f" {ROUGH}" * any(each.relative_risk > 0 and not each.is_seasonal for each in symbols)
    return Table("Symbols", headings, lines, note)


def all_symbols(summary: Summary, search: str, page: int, zone: str) -> View:
    wanted = search.strip().casefold()
    found = [each for each in summary.symbols if wanted in each.folded_name]
    if wanted:
        found.sort(key=lambda each: each.folded_name != wanted)
    if not found:
        return View("Symbols", note=f"No symbol's name has “{search}”." if wanted else "No symbol has had a row yet.")
    last = math.ceil(len(found) / PAGE_SYMBOLS)
    page = min(page, last)
    first, steps = (page - 1) * PAGE_SYMBOLS, (("← Previous", page - 1), ("Next →", page + 1))
    shown = found[first : first + PAGE_SYMBOLS]
    address = f"#/symbols?{urlencode({'name': search})}"
    pages = [Item(word, f"{address}&page={other}", "") for word, other in steps if 0 < other <= last]
    table = replace(symbols_table(shown, summary, zone), title="The most unusual first")
    note = f"{first + 1:,} to {first + len(shown):,} of {len(found):,}."
    return View("Symbols", note=note, blocks=[table], pages=pages)


def one_symbol(symbol: SymbolHistory, summary: Summary, zone: str) -> View:
    recent, fields, state = Recent(symbol, zone), symbol.fields, summary.states.get(symbol.name, "trading")
    row, first, findings = recent.latest, fields.tracks[0], list[Finding]()
    when, coming = (short_time(each, symbol.bar, zone) for each in (symbol.time, symbol.next_time))
    if state in (*STATE_GRADES, "inactive"):
        cause = "Its portfolios have no total." if state == "unpriced" else f"The bar of {coming} has not come."
        grade = STATE_GRADES.get(state, "fail")
        findings.append(Finding(grade, f"{state.capitalize()}.", f"{cause} These figures are of {when}."))
    if announced := _announced(row):
        findings.append(Finding("watch", "An announcement is coming.", f"The bar of {coming} has: {announced}."))
    if not symbol.is_ready:
        findings.append(Finding("unknown", "Warming up.", "A fallback forecasts, and nothing is scored yet."))
    judged, relative = verdict_of(row, fields), _relative(symbol)
    tiles = [Tile("Close", _price(row), f"{_share(row, 'log_return', '+.3%')} on the bar")]
    for each in (first._replace(side=side) for side in SIDES):
        var, es = (_share(row, each.field(figure)) for figure in ("next_var", "next_es"))
        tiles.append(Tile(f"{each.label} VaR, next bar", var, f"ES {es}"))
    basis = "for this time of day" if symbol.is_seasonal else "of its recent bars"
    tiles.append(Tile("Risk ÷ usual", relative.text, basis, relative.grade))
    charts = [recent.in_band("log_return", "Returns and their VaR")]
    for field in (each for each in OF_MODELS if each in row):
        title, note = FURTHER[field]
        tiles.append(Tile(title, number(number_in(row, field), OF_MODELS[field])))
        figure = lines_over_time(recent.times, {field.replace("_", " "): recent[field]}, CHART_ROWS, rangemode="tozero")
        charts.append(Chart(title, figure, note, wide=True))
    holders = dict.fromkeys(summary.holders.get(symbol.name, []))
    return View(
        symbol.name,
        note=f"Its latest bar is of {when}, and the next is expected at {coming}." + " It is held in:" * bool(holders),
        links=[Item(name, portfolio_link(name), "") for name in list(holders)[:MAX_HOLDERS]],
        findings=[*findings, judged],
        tiles=tiles,
        blocks=[*recent.numbered(charts), _record(row, fields)],
    )


def verdict_of(row: Row, fields: Fields) -> Finding:
    """The worst of the levels, sides and horizons, with its cause."""
    judged = verdicts(row, fields)
    worst = min(judged, key=lambda each: GRADES.index(each.verdict.grade))
    grade, word, explanation = worst.verdict
    text = f"At {worst.track.label}, over {counted(worst.scored, 'window' if worst.track.horizon else 'bar')}."
    return Finding(grade, f"Verdict: {word}.", f"{text} {explanation}" if worst.scored else explanation)


def _record(row: Row, fields: Fields) -> Table:
    def line(track: Track, scored: int, violations: int, verdict: Cell) -> list[str | Cell]:
        risks = (_share(row, track.field(figure)) for figure in ("next_var", "next_es"))
        return [track.label, *risks, f"{scored:,}", f"{violations:,}", f"{scored * track.tail:,.1f}", verdict]

    lines = [line(*each[:3], Cell(each.verdict.verdict, each.verdict.grade)) for each in verdicts(row, fields)]
    note = "Judged by the counts since its first bar. A backtest has many more tests."
    headings = "position", "VaR", "ES", "scored", "violations", "expected", "verdict"
    return Table("Risk, and its record", headings, lines, note)


def _relative(symbol: SymbolHistory) -> Cell:
    if math.isnan(ratio := symbol.relative_risk):
        return Cell(MISSING)
    return Cell(f"{'~' * (not symbol.is_seasonal)}{ratio:.1f}×", "watch" if ratio >= UNUSUAL else None)


def _announced(row: Row) -> str:
    return str(row.get(ANNOUNCEMENT) or "")


def _share(row: Row, field: str, form: str = ".3%") -> str:
    return number(number_in(row, field), form)


def _price(row: Row) -> str:
    close = number_in(row, "close")
    return number(close, ",.2f" if abs(close) >= 100 else "#.5g")
