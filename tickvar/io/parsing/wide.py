"""Tables with a column of closes for each symbol, and which of their columns are not prices at all."""

import re

import numpy as np

from tickvar.arrays import Floats
from tickvar.errors import InputError
from tickvar.io.formats.table import Table
from tickvar.io.parsing.aliases import meaning, words_of
from tickvar.io.parsing.content import CURE, OHLC, Roles, are_ohlc, is_near, kind_of, only
from tickvar.io.parsing.numbers import as_text, numbers

TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=^/-]{0,11}")
INDEX = re.compile(r"(?i)unnamed: \d+|index|id|no\.?|#")
ANY_PRICE = ("value", "rate", "level", "nav", "navpershare", "netassetvalue", "0")  # no symbol's name
# Words in the names of what is not a price. A fund's name may have one too, so the cells are asked as well.
COUNTS = words_of("volume vol size qty quantity shares units outstanding shrout turnover assets aum tna cap mcap")
COUNTS |= words_of("count trades interest oi id key code no num number year month day week weekday flow flows")
CHANGES = words_of("change chg pct return returns ret spread dividend dividends split splits vwap vw")
CHANGES |= words_of("sma ema rsi atr")
ROUGH = 0.15  # a usual move in the logarithm, from row to row, that no price has


def first_values(table: Table, columns: list[int], decimal: str) -> dict[int, Floats]:
    """The sample of each column that holds numbers. For one that starts late, the batch in which it starts."""
    values, late = {}, []
    for k in columns:
        if kind_of(table.sample.columns[k]) == "empty":
            late.append(k)
        else:
            values[k] = numbers(table.sample, k, decimal)
    for batch in table.scan(late) if late else ():
        kinds = {k: kind_of(batch.columns[k]) for k in late}
        values |= {k: numbers(batch, k, decimal) for k in late if kinds[k] == "number"}
        if not (late := [k for k in late if kinds[k] == "empty"]):
            break
    return dict(sorted(values.items()))


def are_symbols(table: Table, values: dict[int, Floats]) -> bool:
    """Whether these columns are symbols' closes, though some have the name of a field, as C, O and MID do."""
    names = table.header.names
    roles = {meaning(names[k])[0]: each for k, each in values.items() if len(each) == len(table.sample.places)}
    close = next((roles[role] for role in ("close", "price", "bid", "ask") if role in roles), None)
    if close is None:
        return True
    if roles.keys() >= set(OHLC) and are_ohlc([roles[role] for role in OHLC]) and len(values) < 20:
        return False
    if "bid" in roles and "ask" in roles and is_near(roles["bid"], roles["ask"], 0.05):
        return False
    if "high" in roles and "low" in roles and np.mean(roles["high"] < roles["low"]) > 0.1:
        return not is_near(roles["high"], close, 0.1)
    is_upper = all(TICKER.fullmatch(names[k]) for k in values)
    for k, each in values.items():
        role, known = meaning(names[k])[0], each[~np.isnan(each)]
        if _is_no_price(names[k], known) or (known <= 0).any() or _is_rough(known) or role == "adjustment":
            continue
        if _is_whole(known) and (role in ("volume", "size") or not (is_upper or _is_whole(close))) and len(known) > 1:
            continue
        is_apart = len(each) != len(close) or not is_near(each, close, 0.1 if role else 0.0 if is_upper else 0.005)
        if is_apart and (role not in ("volume", "size") or not _is_whole(known)):
            return True
    return False


def wide(table: Table, values: dict[int, Floats], has_symbol: bool) -> dict[str, Roles]:
    """One column of closes a symbol, unless the columns look like something else."""
    names = table.header.names
    values = {k: each for k, each in values.items() if not (INDEX.fullmatch(names[k]) and _is_whole(each))}
    if (
        sum(
            bool(words_of(names[k]) & {"bid", "bids", "ask", "asks"}) and bool(re.search(r"\d\b", names[k]))
            for k in values
        )
        > 1
    ):
        cure = "Name the best of each side, as in --columns bid=2,ask=3"
        raise InputError(f"{table.name} has the levels of an order book among {table.listed()}. {cure}.")
    others = [k for k, each in values.items() if _is_no_price(names[k], each[~np.isnan(each)])]
    others += _totals(table, {k: each for k, each in values.items() if k not in others})
    columns = [k for k in values if k not in others]
    if not columns and len(values) == 1 and not words_of(names[others[0]]) & (COUNTS | CHANGES):
        columns, others = others, []
    fields = [k for k in columns if meaning(names[k])[0] in OHLC[:3] and len(names[k]) > 1]
    is_bars = bool(fields) and (len(fields) == len(columns) or not all(TICKER.fullmatch(names[k]) for k in fields))
    is_bars &= len(fields) > 1 or len(columns) < 3
    sampled = [values[k] for k in columns if len(values[k]) == len(table.sample.places)]
    fours = (sampled[k : k + 4] for k in range(min(len(sampled) - 3, 3)))
    is_bars |= any(are_ohlc(four) and np.mean(four[1] < 1.2 * four[2]) > 0.9 for four in fours)
    for k in columns or others:
        if 0.1 < np.mean(values[k] < 0) < 0.9 and not is_bars:
            cure = f"Pass --returns {names[k]!r} if they are log returns, or --columns close={k + 1} if prices"
            raise InputError(f"{table.name}: {table.label(k)} changes sign as returns do. {cure}.")
    generic = [k for k in columns if re.sub(r"\(.*|[\W_]", "", names[k].lower()) in ANY_PRICE]
    if not columns or is_bars or (len(columns) > 1 and (has_symbol or table.symbol or _is_one_fund(names, generic))):
        raise InputError(f"{table.name} has no close column among {table.listed()}. {CURE}.")
    if len(columns) == 1 and (has_symbol or table.symbol or generic):
        sizes = [k for k in others if meaning(names[k])[0] in ("volume", "size")]
        return {"": {"price": columns[0], "size": sizes[0]} if sizes else {"close": columns[0]}}
    twins = {names[k]: [each for each in columns if names[each] == names[k]] for k in columns}
    return {as_text(name): {"close": only(table, same, "close")} for name, same in twins.items()}


def _is_one_fund(names: list[str], generic: list[int]) -> bool:
    """Beside a net asset value, the other columns are that fund's too."""
    return any(names[k].lower().startswith(("nav", "net")) for k in generic)


def _is_whole(known: Floats) -> bool:
    return bool((known[np.isfinite(known)] % 1 == 0).all())


def _is_rough(known: Floats, move: float = ROUGH) -> bool:
    return len(known) > 2 and float(known.min()) >= 0 and float(np.median(abs(np.diff(np.log(known + 1e-12))))) > move


def _is_no_price(name: str, known: Floats) -> bool:
    words, is_whole = words_of(name), _is_whole(known)
    if not len(known):
        return False
    if "%" in name or (words & CHANGES and (words <= CHANGES or (known <= 0).any())):
        return not TICKER.fullmatch(name) or len(name) > 4 or name in ("VW", "VWAP") or bool((known <= 0).any())
    if words & COUNTS or meaning(name)[0] in ("volume", "size"):
        is_field = meaning(name)[0] in ("volume", "size") and len(name) > 4
        return is_field or (is_whole and len(known) + len(name) > 4) or _is_rough(known) or bool(np.median(known) > 1e6)
    steps = set(np.diff(known).tolist())
    is_identifier = len(known) > 9 and (steps in ({1}, {-1}) or (steps == {0} and known[0] != 1))
    return (is_whole and (is_identifier or _is_rough(known))) or (len(known) > 9 and _is_rough(known, 3 * ROUGH))


def _totals(table: Table, values: dict[int, Floats]) -> list[int]:
    """The columns that are the sum or the mean of the others."""
    sampled = {k: np.nan_to_num(each) for k, each in values.items() if len(each) == len(table.sample.places)}
    count, whole = len(sampled), np.sum(list(sampled.values()), axis=0)
    found = []
    for k, each in sampled.items() if count > 2 else ():
        is_named = bool(words_of(table.header.names[k]) & {"total", "sum", "mean", "average", "avg"})
        is_sum, is_mean = (is_near(each, (whole - each) / n, 1e-3 if is_named else 1e-9) for n in (1, count - 1))
        found += [k] if (is_sum and (is_named or len(set(each)) > 4)) or (is_mean and is_named) else []
    return found
