"""Made-up messages in vendors' shapes, all of 2024-03-01 14:30 UTC."""

START = 1_709_303_400_000
POLYGON, ALPACA = "symbol=sym,timestamp=s,close=c", "symbol=S"
BINANCE = "symbol=s,timestamp=k.t,close=k.c"
BINANCE_WHOLE = f"{BINANCE},open=k.o,high=k.h,low=k.l,volume=k.v"
BINANCE_TRADES = "symbol=s,timestamp=T,price=p,size=q"
OHLCV = {"o": 10.5, "h": 12.25, "l": 9.75, "c": 11.1, "v": 300}

POLYGON_BAR = {"ev": "AM", "sym": "A", "av": 90_000, "op": 8, "vw": 10.9, **OHLCV, "s": START, "e": START + 60_000}
POLYGON_TRADE = {"ev": "T", "sym": "A", "x": 0, "i": "71", "z": 3, "p": 11.1, "s": 40, "c": [0, 12], "t": START, "q": 9}
POLYGON_QUOTE = {"ev": "Q", "sym": "A", "bp": 11, "bs": 1, "ap": 11.2, "as": 2, "c": 1, "i": [604], "t": START}
POLYGON_STATUS = {"ev": "status", "status": "auth_success", "message": "authenticated"}

ALPACA_BAR = {"T": "b", "S": "A", **OHLCV, "t": "2024-03-01T14:30:00Z", "n": 7, "vw": 10.9}
ALPACA_TRADE = {"T": "t", "S": "A", "x": "D", "p": 11.1, "s": 40, "t": "2024-03-01T14:30:00.123456789Z", "c": ["@"]}
ALPACA_QUOTE = {"T": "q", "S": "A", "bp": 11, "bs": 1, "ap": 11.2, "t": "2024-03-01T14:30:00.12345678Z", "c": ["R"]}
ALPACA_CONTROL = [{"T": "success", "msg": "connected"}, {"T": "subscription", "trades": [], "bars": ["*"]}]

BINANCE_TRADE = {"e": "trade", "E": START + 3, "s": "A", "t": 1_500_000_000, "p": "11.10", "q": "40", "T": START}
BINANCE_TICKER = {"e": "24hrTicker", "E": START, "s": "A", "p": "0.6", **{k: str(v) for k, v in OHLCV.items()}}


def kline(is_closed=True, start=START, close="11.10000000"):
    prices = {name: f"{value:.8f}" for name, value in OHLCV.items()} | {"c": close}
    bar = {"t": start, "T": start + 59_999, "s": "A", "i": "1m", "L": 200, **prices, "x": is_closed, "V": "120"}
    return {"e": "kline", "E": start + 60_002, "s": "A", "k": bar}


def connect(payload):
    return {"schema": {"type": "struct", "fields": [{"type": "double", "field": "close"}]}, "payload": payload}


def combined(data):
    return {"stream": "a@kline_1m", "data": data}
