"""One portfolio, and the answer to a what-if trade."""

import math
from dataclasses import replace

import pandas as pd

from tickvar.portfolio.status import money
from tickvar.reporting import portfolio_tables as tables
from tickvar.reporting.document import Cell, Chart, Finding, Meter, Table
from tickvar.reporting.hierarchy import hierarchy_table, money_tiles
from tickvar.reporting.portfolio_charts import in_money, measures_over_time, where_the_risk_lies
from tickvar.reporting.portfolio_tables import Line, Status, measure_name
from tickvar.server.data.store import Store
from tickvar.server.data.summary import Summary
from tickvar.server.page.parts import CHART_ROWS, Item, Recent, View, as_of, portfolio_link, symbol_link
from tickvar.server.page.symbols import verdict_of

MAX_LINES, MAX_EVENTS, MAX_NAMED, MAX_TRIED = 100, 12, 5, 8


def one_portfolio(own: Status, store: Store, summary: Summary) -> View:
    name, zone, findings = own["portfolio"], store.zone, _faults(own)
    blocks: list[Chart | Table] = [*tables.limits_table([own], MAX_LINES, in_words=True)]
    over_time: list[Chart] = []
    if history := store.portfolios.by_name.get(name):
        recent = Recent(history, zone)
        over_time = [
            in_money(recent.in_band("pnl", "")),
            *measures_over_time(own, recent, recent.times, 8 * CHART_ROWS),
        ]
        blocks.append(recent.numbered(over_time)[0])
        findings += [each for each in [verdict_of(recent.latest, history.fields)] if each.grade in ("fail", "watch")]
    if children := [each for each in summary.portfolios.values() if each["parent"] == name]:
        blocks.append(replace(hierarchy_table(children, portfolio_link), title="Its portfolios"))
    if own["positions"]:
        blocks += [*where_the_risk_lies(own), *tables.scenarios_table(own, MAX_LINES)]
        blocks.append(tables.positions_table(own, MAX_LINES, link=symbol_link))
    events = store.events(name)
    blocks += tables.events_table(events[:MAX_EVENTS], zone, "The newest first.")
    return View(
        name,
        note=as_of([own], zone) + " It is part of:" * bool(own["parent"]),
        links=[Item(own["parent"], portfolio_link(own["parent"]), "")] if own["parent"] else [],
        findings=findings,
        tiles=money_tiles(own),
        blocks=blocks,
        more=[*over_time[1:], tables.figures_table(own)],
        tradable=[each["symbol"] for each in own["positions"][:MAX_LINES]] if store.state.statuses else None,
    )


def _faults(own: Status) -> list[Finding]:
    def named(status: str) -> str:
        names = list(dict.fromkeys(each["symbol"] for each in own["positions"] if each["status"] == status))
        return ", ".join(names[:MAX_NAMED]) + f" and {len(names) - MAX_NAMED:,} more" * (len(names) > MAX_NAMED)

    faults = []
    if unknown := named("unknown"):
        faults.append(Finding("fail", "Unpriced.", f"There is no total, for want of a forecast of {unknown}."))
    if stale := named("stale"):
        faults.append(Finding("watch", "Stale.", f"Counted at the last price and forecast: {stale}."))
    if not (own["ready"] or unknown):
        cause = "Its symbols' bars differ in length" if own.get("has_mixed_bars") else "Its symbols are warming up"
        faults.append(Finding("watch", "Not ready.", f"{cause}, so its VaR may be far off, and is not scored."))
    return faults


def what_if_tables(answer: pd.DataFrame, level: str) -> list[Table]:
    """One for each portfolio that the trades change, the deepest first. `level` is as it ends a field's name."""
    names = [
        name for name in answer.columns if name.startswith(("next_var_", "next_es_")) and not name.endswith("_after")
    ]
    names = [name for name in names if measure_name(name).startswith(f"{level.replace('_', '.')}%")]
    names += [name for name in ("gross", "net", "worst_scenario_pnl") if name in answer]
    found = []
    for row in sorted(answer.to_dict("records"), key=lambda each: -len(each["portfolio"])):
        pairs = {name: (row[name], row[f"{name}_after"]) for name in names}
        if all(now == after or (math.isnan(now) and math.isnan(after)) for now, after in pairs.values()):
            continue
        lines: list[Line] = []
        for name, (now, after) in pairs.items():
            used = row.get(f"utilisation_{name}_after", math.nan)
            meters = [] if math.isnan(used) else [Meter("", used, "fail" if used > 1 else None)]
            change = "+" * (after > now) + money(after - now)
            lines.append([measure_name(name), money(now), money(after), change, Cell("", meters=meters)])
        note = f"Over its limit afterwards: {measure_name(row['limit_measure_after'])}." * row["breached_after"]
        headings = "measure", "now", "after", "change", "limit used"
        found.append(Table(row["portfolio"], headings, lines, note, wide=False))
    return found[:MAX_TRIED]
