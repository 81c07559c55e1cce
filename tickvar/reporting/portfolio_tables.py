"""Where portfolios stand at the end of a replay, as tables for the terminal and the report."""

import math
from typing import Any

from tickvar.portfolio.status import ONE_BAR, money
from tickvar.reporting.document import MISSING, Cell, Table, number

Status = dict[str, Any]  # one of `portfolio_statuses`
Line = list[str | Cell]

STATE_GRADES = {"breached": "fail", "warning": "watch", "clear": "pass", "cleared": "pass"}
STATUS_GRADES = {"stale": "watch", "unknown": "fail"}
PARTIAL = "A partial figure leaves out what is not priced."


def standing(own: Status) -> str:
    amounts = f"gross {money(own['gross'])}, net {money(own['net'])}, the day's loss {money(own['day_loss'])}"
    return f"At the end{' in ' + own['currency'] if own['currency'] else ''}: {amounts}."


def state_cell(state: str, is_partial: bool) -> Cell:
    grade = STATE_GRADES[state]
    return Cell(f"{state}, partial", "watch" if grade == "pass" else grade) if is_partial else Cell(state, grade)


def urgency(limit: Status) -> tuple[int, float]:
    """Breached first, then warned of, and the most used among equals."""
    return [*STATE_GRADES].index(limit["state"]), _unknown_first(-limit["utilisation"])


def limits_table(portfolios: list[Status], most: int, is_named: bool = False) -> list[Table]:
    """The `most` that are most urgent, each under its portfolio's name if `is_named`."""
    limits = [each | {"portfolio": own["portfolio"]} for own in portfolios for each in own["limits"]]
    shown, lines = sorted(limits, key=urgency)[:most], list[Line]()
    for name in dict.fromkeys(each["portfolio"] for each in shown):
        lines += [[name, *[""] * 5]] if is_named else []
        lines += [
            [
                "  " * is_named + each["measure"],
                state_cell(each["state"], each["partial"]),
                number(each["utilisation"], ".0%"),
                *(money(each["value"]), money(each["limit"]), f"{each['breaches']:,}"),
            ]
            for each in shown
            if each["portfolio"] == name
        ]
    headings = "measure", "state", "used", "value", "limit", "breaches"
    note = _note(PARTIAL * any(each["partial"] for each in shown), len(limits) - most)
    return [Table("Limits at the end", headings, lines, note)] if lines else []


def figures_table(own: Status) -> Table:
    lines: list[Line] = [
        [
            f"{'next bar' if each['horizon'] == ONE_BAR else each['horizon']}, {_percent(each)}",
            *(money(each["var"]), money(each["es"])),
            *(f"{each['scored']:,}", f"{each['violations']:,}", f"{each['expected']:,.1f}"),
            Cell(f"{each['kupiec_p']:.3f}", "fail" if each["kupiec_p"] < 0.01 else None) if each["scored"] else MISSING,
        ]
        for each in own["figures"]
    ]
    headings = "span", "VaR", "ES", "scored", "violations", "expected", "Kupiec p"
    return Table("Risk at the end, and its record", headings, lines)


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
    note = _note(f"VaR is the coming bar's, at {_percent(portfolios[0]['figures'][0])}.", len(portfolios) - most)
    return [Table(title, [*columns], lines, note)]


def positions_table(own: Status, most: int, is_brief: bool = False) -> Table:
    parts = {"VaR": "var", **({} if is_brief else {"ES": "es"}), "stand-alone": "standalone"}
    parts["incremental"], total = "incremental", own["figures"][0]
    lines: list[Line] = [
        [
            _label(each) if is_brief else f"{place}. {_label(each)}",
            Cell(each["status"], STATUS_GRADES.get(each["status"])),
            f"on {money(each['exposure'])}" if each["kind"] == "rate" else money(each["value"]),
            *(money(each[key]) for key in parts.values()),
        ]
        for place, each in enumerate(own["positions"][:most], 1)
    ]
    lines.append(["all", "", money(own["net"]), *(money(total[key]) if key in total else "" for key in parts.values())])
    note = f"Parts of the coming bar's {_percent(total)} figures, largest first. A hedge's is negative."
    if not is_brief:
        note += " Stand-alone VaR is a position's own; incremental VaR is what closing it would take off the total."
        note += " A rate bears on the exposure shown." * any(each["kind"] == "rate" for each in own["positions"])
    note = _note(note, len(own["positions"]) - most)
    return Table("Positions at the end", ("symbol", "status", "value", *parts), lines, note)


def scenarios_table(own: Status, most: int) -> list[Table]:
    lines: list[Line] = []
    for name in _worst_first(own)[:most] if own["positions"] else ():
        worst = _hardest_hit(own, name)[0]
        lines.append([name, money(own["scenarios"][name]), _label(worst), money(worst["scenarios"][name])])
    headings, note = ("scenario", "profit", "worst position", "its profit"), _note("", len(own["scenarios"]) - most)
    return [Table("Scenarios at the end", headings, lines, note, wide=False)] if lines else []


def scenarios_by_position(own: Status, most: int, most_scenarios: int) -> list[Table]:
    if not (names := _worst_first(own)[:most_scenarios]) or len(own["positions"]) < 2:
        return []
    positions = _hardest_hit(own, names[0])
    lines = [[_label(each), *(money(each["scenarios"][name]) for name in names)] for each in positions[:most]]
    lines.append(["all", *(money(own["scenarios"][name]) for name in names)])
    note = _note("Profit in the worst scenarios. The hardest hit come first.", len(positions) - most)
    return [Table("Scenarios by position", ("symbol", *names), lines, note)]


def _worst_first(own: Status) -> list[str]:
    return sorted(own["scenarios"], key=lambda name: _unknown_first(own["scenarios"][name]))


def _hardest_hit(own: Status, scenario: str) -> list[Status]:
    return sorted(own["positions"], key=lambda each: _unknown_first(each["scenarios"][scenario]))


def _unknown_first(amount: float) -> float:
    return -math.inf if math.isnan(amount) else amount


def _label(position: Status) -> str:
    return f"{position['symbol']}{' (rate)' * (position['kind'] == 'rate')}"


def _percent(figure: Status) -> str:
    return f"{100 * figure['level']:.10g}%"


def _note(text: str, hidden: int) -> str:
    return f"{text} Not shown: {hidden:,} more; --json gives them all.".strip() if hidden > 0 else text
