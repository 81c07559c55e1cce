"""What vendors' messages say of themselves: that they are no bar, or that a bar is not finished."""

import re
from typing import Any

YES, NO = (True, "true", "True", "1"), (False, "false", "False", "0")  # and so 1 and 0
FLAGS = {"finished", "is_finished", "closed", "is_closed", "isClosed", "final", "is_final", "isFinal"}
FLAGS |= {"complete", "confirm"}
# The keys whose values, and not only their types, decide how a record is read. See `json_shapes._is_decisive`.
DECISIVE = ("ev", "T", "e", "x", *FLAGS)

POLYGON_TICKS, POLYGON_OTHERS = ("T", "Q", "XT", "XQ"), ("status", "LULD", "NOI")
ALPACA_TICKS, ALPACA_CONTROL = ("t", "q"), ("success", "subscription", "error")
# The day so far, a bar revised, a trade corrected or cancelled, a halt, price bands, an imbalance, and an order book.
ALPACA_OTHERS = ("d", "u", "c", "x", "s", "l", "i", "o")
DOUBTFUL = re.compile(r"[A-Z]|(?i:total[\W_]?volume)")  # T may be a bar's end, and V or a total the day's volume


def is_passed_over(record: Any) -> bool:
    """Whether it is a vendor's status, or news of a symbol that is no bar, trade or quote."""
    if not _is_foreign(record):
        return False
    is_alpacas = record.get("T") in ALPACA_CONTROL or ("S" in record and record.get("T") in ALPACA_OTHERS)
    return is_alpacas or record.get("ev") in POLYGON_OTHERS or record.keys() == {"result", "id"}  # Binance's reply


def is_tick(record: Any) -> bool:
    """Whether it is a trade or a quote of Polygon or Alpaca, whose `c` is its conditions and no close."""
    return _is_foreign(record) and (
        record.get("ev") in POLYGON_TICKS or ("S" in record and record.get("T") in ALPACA_TICKS)
    )


def is_binance_trade(record: Any) -> bool:
    """Its `t` is the trade's number, which can pass for a time."""
    return _is_binances(record) and record["e"] == "trade" and "t" in record and "timestamp" not in record


def is_sure(key: str, record: Any) -> bool:
    """Whether a key may be taken for a role unasked. In Binance's tickers, o, h, l and v are of the last 24 hours."""
    return not DOUBTFUL.fullmatch(key) and not (len(key) == 1 and _is_binances(record))


def says_unfinished(record: Any) -> bool:
    if not isinstance(record, dict):
        return False
    is_binances = record.get("x") is False or record.get("x") == "false"  # an x of 0 is the number of an exchange
    return is_binances or any(record[key] in NO for key in FLAGS.intersection(record))


def _is_foreign(record: Any) -> bool:
    return isinstance(record, dict) and "close" not in record


def _is_binances(record: Any) -> bool:
    return isinstance(record, dict) and isinstance(record.get("e"), str) and "E" in record
