"""What the cells of a file of positions say of sides, units and dates, under whatever name."""

import difflib
import logging
import re
import unicodedata

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.io.parsing.aliases import CLOCK, SIDES, is_dated, words_of
from tickvar.portfolio.input.position_columns import (
    MONEY,
    RANKS,
    SCALES,
    SIZES,
    UNIT,
    Sheet,
    has_unit,
    is_null,
    is_number,
    key_of,
)

log = logging.getLogger(__name__)

SIDE_NAME = re.compile(r"(?<!up)(?<!down)side$|direction|long.*short|buy.*sell|^ls$|^bs$|^sign$")
SHORT_FLAG = re.compile(r"(is)?short(flag|sale|position|qty|quantity)?")
NO_SIDE = re.compile(r"rating|recommend|analyst|consensus|opinion|signal|\bterm|period|gain|tax|duration|\bcap\b")
MARKS = {"+": 1, "1": 1, "+1": 1, "-": -1, "-1": -1}
FLAGS = dict.fromkeys(("y", "yes", "true", "x"), -1) | dict.fromkeys(("n", "no", "false", "0"), 1)
WORDS = SIDES | {"lng": 1, "sh": -1, "sht": -1, "shrt": -1, "written": -1}
SCALE = rf"(?:{MONEY} ?)?(?:{SCALES}|['’]?000'?s|['’]000)|{MONEY} ?(?:[kmb]|000)"
SAID_SCALE = re.compile(rf"(?i)(?:\bin |\(|: |(?={MONEY}))(?:{SCALE})(?!\w)|\(000\)")
MULTIPLIER_NAME = re.compile(r"mult(?!iple$)|(contract|lot)size|pointvalue|factor$")
TIME_NAME = re.compile(r"(?<!up)date$|time$|^asof|^effective|from$|^start|^since|^valid|stamp")
NO_TIME = re.compile(
    r"\b(ex|div|exdiv|dividends?|exp\w*|matur\w*|earnings|coupon|pay\w*|record|issue|ipo|inception|call|reset|delivery"
    r"|split|high|low|price|quote|next|notice|listing|vest\w*)\b"
)


def _spaced(name: str) -> str:
    return " ".join(sorted(words_of(name)))


def _side(cell: str) -> int:
    return WORDS.get(re.sub(r"(?<=.)(position|sale|toopen)$", "", key_of(cell)), 0)


def signed(sheet: Sheet, sizes: Floats) -> Floats:
    """The sizes, negative where a column says short."""
    given = sheet.given.get("side")
    sides = np.zeros(len(sizes))
    for k in [sheet.columns["side"]] if given else sheet.others if given is None else []:
        if (own := _sides(sheet, k, sizes)) is not None:
            label, cure = sheet.table.label(k), f"Mend it; if that column is no side, pass {sheet.option('side')}"
            sheet.refuse((own > 0) & (sizes < 0), f"{label} says long, but the size is negative. {cure}")
            if (own * sides < 0).any():
                cure = " or ".join(sheet.option("side", each) for each in (sheet.columns["side"], k))
                sheet.refuse(own * sides < 0, f"two columns disagree on the side. Pass {cure}")
            sides, sheet.columns["side"] = np.where(own, own, sides), k
    if given is None and not sides.any() and not (sizes < 0).any():
        for each in sheet.aside:
            if re.search(r"(?i)^(total )?shorts?( positions?| holdings| total)?:?( [^a-z]*)?$", each.text):
                cure = "Make short sizes negative, or add a side column"
                raise InputError(f"{sheet.table.name}, {each.place}: {each.text!r} tells of shorts. {cure}.")
    for k in sheet.others:
        if sheet.names[k].role == "quantity" and "quantity" not in sheet.columns:
            is_short = np.array([is_number(cell) and bool(re.search(r"^[-−(]|-$", cell)) for cell in sheet.cells[k]])
            cause = f"{sheet.table.label(k)} is negative, but the value is not. Make a short's value negative"
            sheet.refuse(is_short & (sizes > 0) & (sides >= 0), cause)
    return np.where(sides < 0, -np.abs(sizes), sizes) + 0.0


def _sides(sheet: Sheet, k: int, sizes: Floats) -> Floats | None:
    """1 for long, -1 for short and 0 where it is not said, if the column holds sides."""
    name, cells, label = sheet.table.header.names[k], sheet.cells[k], sheet.table.label(k)
    is_flag = bool(SHORT_FLAG.fullmatch(key_of(name)))
    is_named = is_flag or bool(sheet.given.get("side") or SIDE_NAME.search(key_of(name)))
    if not is_named and NO_SIDE.search(_spaced(name)):
        return None
    is_marked = set(cells) <= MARKS.keys() and set(cells) != {"-"} and set(cells) != {"-", "1"}
    marks = FLAGS if is_flag else MARKS if is_named or is_marked else {}
    known = {cell: marks.get(cell.lower()) or _side(cell) for cell in set(cells)}
    sides = np.array([known[cell] for cell in cells], float)
    is_odd = (sides == 0) & np.array([not is_null(cell) for cell in cells])
    is_spelt = any(side and not (cell.isascii() and len(cell) < 3) for cell, side in known.items())
    would_flip = (sides < 0) & (sizes > 0)
    unless = f"if that column is no side, pass {sheet.option('side')}"
    if not is_named:
        is_short = np.array([bool(re.match(r"(?i)short\b(?!.(term|dur|dated))", cell)) for cell in cells])
        is_like = is_spelt or np.count_nonzero(sides) > is_odd.sum()
        if is_odd.any() or not sides.any():
            is_doubted = would_flip & is_like | is_short & (sizes > 0) & (max(len(each.split()) for each in known) < 3)
            sheet.refuse(
                is_doubted, f"{label} says short, but not every cell is a side. Make shorts negative; {unless}"
            )
            return None
        if not is_spelt and not words_of(name) & {"position", "pos", "action"}:
            sheet.refuse(would_flip, f"{label} may say short. If so, pass {sheet.option('side', k)}; {unless}")
            return None
    is_unsaid = is_odd | (sides == 0) & (sides > 0).any()
    cause = f"{label} is neither long nor short. Give one of them, or make shorts negative; {unless}"
    sheet.refuse(is_unsaid & (sizes > 0) | is_odd & is_flag, cause)
    return sides


def check_units(sheet: Sheet) -> None:
    batch, cure = sheet.table.sample, "Give whole amounts"
    role = "quantity" if "quantity" in sheet.columns else "value"
    has_values = "value" in sheet.columns and (sheet.is_value_plain or role == "value")
    for k in [sheet.columns[each] for each in {role, "value" if has_values else role}]:
        is_share = ["%" in unicodedata.normalize("NFKC", cell) for cell in sheet.cells[k]]
        batch.refuse(batch.columns[k], is_share, f"is a percentage. {cure}")
    for each in sheet.aside:
        if SAID_SCALE.search(each.text) and (has_values or re.search(r"(?i)shares|quantit|position", each.text)):
            cause = f"{each.text[:80]!r} gives a unit"
            raise InputError(f"{sheet.table.name}, {each.place}: {cause}. {cure}, and remove that line.")
    for k in sheet.others:
        is_named = words_of(sheet.table.header.names[k]) & {"unit", "units", "scale", "denomination"}
        unit = UNIT if is_named else re.compile(f"(?i){SCALE}")
        is_unit = {cell: bool(unit.fullmatch(cell)) for cell in set(sheet.cells[k]) if cell}
        if is_unit and (any if is_named else all)(is_unit.values()) and (is_named or has_values):
            cause = f"{sheet.table.label(k)} gives a unit. {cure}, and remove that column"
            sheet.refuse([is_unit.get(cell, False) for cell in sheet.cells[k]], cause)


def check_passed_over(sheet: Sheet) -> None:
    """A column without a role is refused if it may have one that no other column fills."""
    table, own = sheet.table, [name for name, (_, rank) in RANKS.items() if not rank]
    for k in sheet.others:
        name, filled = table.header.names[k], [cell for cell in sheet.cells[k] if not is_null(cell)]
        key = key_of(re.sub(r"\(.*\)", "", name))
        role = next((RANKS[each][0] for each in difflib.get_close_matches(key, own, 1, 0.8)), "")
        if MULTIPLIER_NAME.search(key) and "quantity" in sheet.columns:
            role = "multiplier"
        elif TIME_NAME.search(key):
            role = "timestamp"
        if NO_TIME.search(_spaced(name)) and role in ("", "timestamp"):
            continue
        if role in ("timestamp", *SIZES) and not any(re.search(r"\d", cell) for cell in filled):
            continue
        if role in SIZES and (has_unit(name) or sheet.names[k].role):
            continue
        if filled and role not in ("", "currency", *sheet.columns, *sheet.given):
            cure = f"If it is, pass {sheet.option(role, k)}; if not, {sheet.option(role)}"
            raise InputError(f"{table.name} has the column {table.label(k)}, which may be the {role}. {cure}.")
        is_time = filled and all((is_dated(cell) or CLOCK.fullmatch(cell)) and not is_number(cell) for cell in filled)
        if is_time and "timestamp" not in (*sheet.columns, *sheet.given):
            cure = f"If the rows hold only from then, pass {sheet.option('timestamp', k)}"
            log.warning("%s: the dates in %s are passed over. %s.", table.name, table.label(k), cure)
