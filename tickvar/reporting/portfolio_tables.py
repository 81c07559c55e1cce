"""Where portfolios stand, as tables for the terminal, the report and the dashboard."""

import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from tickvar.portfolio.status import ONE_BAR, money
from tickvar.reporting.document import MISSING, Cell, Meter, Table, number

Status = dict[str, Any]  # one of `portfolio_statuses`
Line = list[str | Cell]
Link = Callable[[str], str]  # from a name to its address

STATE_GRADES = {"breached": "fail", "warning": "watch", "clear": "pass", "cleared": "pass"}
STATUS_GRADES = {"stale": "watch", "unknown": "fail"}
MEASURES = {"day_loss": "the day's loss", "worst_scenario_pnl": "worst scenario"}
PARTIAL = "A partial figure leaves out what is not priced."


def standing(own: Status) -> str:
    amounts = f"gross {money(own['gross'])}, net {money(own['net'])}, the day's loss {money(own['day_loss'])}"
    return f"At the end{' in ' + own['currency'] if own['currency'] else ''}: {amounts}."


def state_cell(state: str, is_partial: bool) -> Cell:
    grade = STATE_GRADES[state]
    return Cell(f"{state}, partial", "watch" if grade == "pass" else grade) if is_partial else Cell(state, grade)


def measure_name(measure: str) -> str:
    """
    >>> measure_name("next_var_99_1session"), measure_name("next_es_97_5"), measure_name("gross")
    ('99% VaR, 1session', '97.5% ES, next bar', 'gross')
    """
    if not (parts := re.fullmatch(r"(next_)?(var|es)_(\d+(?:_\d+)?)(?:_(\w+))?", measure)):
        return MEASURES.get(measure, measure)
    span = f"{parts[4] or 'next bar'}" if parts[1] else f"last {parts[4] or 'bar'}"
    return f"{parts[3].replace('_', '.')}% {'VaR' if parts[2] == 'var' else 'ES'}, {span}"


def meter(limit: Status, label: str) -> Meter:
    grade = state_cell(limit["state"], limit["partial"]).grade
    return Meter(label, limit["utilisation"], None if grade == "pass" else grade)


def urgency(limit: Status) -> tuple[int, float]:
    """Breached first, then warned of, and the most used among equals."""
    return [*STATE_GRADES].index(limit["state"]), _unknown_first(-limit["utilisation"])


def limits_table(portfolios: list[Status], most: int, is_named: bool = False, in_words: bool = False) -> list[Table]:
    """The `most` that are most urgent, each under its portfolio's name if `is_named`."""
    limits = [each | {"portfolio": own["portfolio"]} for own in portfolios for each in own["limits"]]
    shown, lines = sorted(limits, key=urgency)[:most], list[Line]()
    for name in dict.fromkeys(each["portfolio"] for each in shown):
        lines += [[name, *[""] * 5]] if is_named else []
        lines += [
            [
                "  " * is_named + (measure_name(each["measure"]) if in_words else each["measure"]),
                state_cell(each["state"], each["partial"]),
                Cell(number(each["utilisation"], ".0%"), meters=[meter(each, "")]),
                *(money(each["value"]), money(each["limit"]), number(each["breaches"], ",")),
            ]
            for each in shown
            if each["portfolio"] == name
        ]
    headings = "measure", "state", "used", "value", "limit", "breaches"
    note = _note(PARTIAL * any(each["partial"] for each in shown), len(limits) - most)
    return [Table("Limits", headings, lines, note)] if lines else []


def figures_table(own: Status) -> Table:
    lines: list[Line] = [
        [
            f"{'next bar' if each['horizon'] == ONE_BAR else each['horizon']}, {percent(each)}",
            *(money(each["var"]), money(each["es"])),
            *(f"{each['scored']:,}", f"{each['violations']:,}", f"{each['expected']:,.1f}"),
            Cell(f"{each['kupiec_p']:.3f}", "fail" if each["kupiec_p"] < 0.01 else None) if each["scored"] else MISSING,
        ]
        for each in own["figures"]
    ]
    headings = "span", "VaR", "ES", "scored", "violations", "expected", "Kupiec p"
    return Table("Risk, and its record", headings, lines)


def portfolios_table(title: str, portfolios: list[Status], most: int) -> list[Table]:
    """In the order given."""
    if not portfolios:
        return []
    columns: dict[str, Any] = {"portfolio": lambda own: own["portfolio"]}
    columns["VaR"] = lambda own: money(own["figures"][0]["var"])
    if any(own["parent"] for own in portfolios):
        columns["part of parent's"] = lambda own: money(own["figures"][0]["part_var"]) if own["parent"] else MISSING
    columns["day's loss"] = lambda own: money(own["day_loss"])
    if portfolios[0]["scenarios"]:
        columns["worst scenario"] = lambda own: money(own["scenarios"][_worst_first(own)[0]])
    lines = [[column(own) for column in columns.values()] for own in portfolios[:most]]
    note = _note(f"VaR is the coming bar's, at {percent(portfolios[0]['figures'][0])}.", len(portfolios) - most)
    return [Table(title, [*columns], lines, note)]


def positions_table(own: Status, most: int, is_brief: bool = False, link: Link = lambda _: "") -> Table:
    parts = {"VaR": "var", **({} if is_brief else {"ES": "es"}), "stand-alone": "standalone"}
    parts["incremental"], total = "incremental", own["figures"][0]
    lines: list[Line] = [
        [
            Cell(position_name(each), link=link(each["symbol"])),
            Cell(each["status"], STATUS_GRADES.get(each["status"])),
            f"on {money(each['exposure'])}" if each["kind"] == "rate" else money(each["value"]),
            *(money(each[key]) for key in parts.values()),
        ]
        for each in own["positions"][:most]
    ]
    lines.append(["all", "", money(own["net"]), *(money(total[key]) if key in total else "" for key in parts.values())])
    note = f"Parts of the coming bar's {percent(total)} figures, largest first. A hedge's is negative."
    if not is_brief:
        note += " Stand-alone VaR is a position's own; incremental VaR is what closing it would take off the total."
        note += " A rate bears on the exposure shown." * any(each["kind"] == "rate" for each in own["positions"])
    note = _note(note, len(own["positions"]) - most)
    return Table("Positions", ("symbol", "status", "value", *parts), lines, note)


def scenarios_table(own: Status, most: int) -> list[Table]:
    lines: list[Line] = []
    for name in _worst_first(own)[:most] if own["positions"] else ():
        worst = _hardest_hit(own, name)[0]
        lines.append([name, money(own["scenarios"][name]), position_name(worst), money(worst["scenarios"][name])])
    headings, note = ("scenario", "profit", "worst position", "its profit"), _note("", len(own["scenarios"]) - most)
    return [Table("Scenarios", headings, lines, note, wide=False)] if lines else []


def scenarios_by_position(own: Status, most: int, most_scenarios: int) -> list[Table]:
    if not (names := _worst_first(own)[:most_scenarios]) or len(own["positions"]) < 2:
        return []
    positions = _hardest_hit(own, names[0])
    lines = [[position_name(each), *(money(each["scenarios"][name]) for name in names)] for each in positions[:most]]
    lines.append(["all", *(money(own["scenarios"][name]) for name in names)])
    note = _note("Profit in the worst scenarios. The hardest hit come first.", len(positions) - most)
    return [Table("Scenarios by position", ("symbol", *names), lines, note)]


def events_table(events: list[Status], zone: str, note: str = "") -> list[Table]:
    """Of the rows of --events-out, or their messages, in the order given."""
    lines: list[Line] = [
        [
            f"{pd.Timestamp(pd.Timestamp(each['timestamp']).value, tz=zone):%Y-%m-%d %H:%M}",
            measure_name(each.get("measure") or "VaR"),
            state_cell(each["event"], bool(each.get("partial"))),
            number(known(each["utilisation"]), ".0%"),
            *(money(known(each[name])) for name in ("var", "limit")),
        ]
        for each in events
    ]
    note = f"{note} {PARTIAL * any(each.get('partial') for each in events)}".strip()
    return [Table("Limit events", ("bar", "measure", "event", "used", "value", "limit"), lines, note)] if lines else []


def known(amount: float | None) -> float:
    return math.nan if amount is None else amount


def _worst_first(own: Status) -> list[str]:
    return sorted(own["scenarios"], key=lambda name: _unknown_first(own["scenarios"][name]))


def _hardest_hit(own: Status, scenario: str) -> list[Status]:
    return sorted(own["positions"], key=lambda each: _unknown_first(each["scenarios"][scenario]))


def _unknown_first(amount: float) -> float:
    return -math.inf if math.isnan(amount) else amount


def position_name(position: Status) -> str:
    return f"{position['symbol']}{' (rate)' * (position['kind'] == 'rate')}"


def percent(figure: Status) -> str:
    return f"{100 * figure['level']:.10g}%"


def _note(text: str, hidden: int) -> str:
    return f"{text} Not shown: {hidden:,} more.".strip() if hidden > 0 else text
