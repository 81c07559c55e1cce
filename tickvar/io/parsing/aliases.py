"""What columns are called, and what a cell looks like."""

import re
import unicodedata
from functools import lru_cache

# For each role, the likelier names first, in lower case and with nothing but letters and digits.
NAMES = {
    "timestamp": "opentime timeopen timestamp unix tsevent datetime starttime timeperiodstart windowstart"
    " unixtime unixtimestamp epoch ts t tradetime transacttime transactiontime eventtime siptimestamp localtime"
    " gmttime utctime dt begin start startedat 日期时间 交易时间 时间戳 日時 zeitstempel",
    "date": "date dates actionday tradedate tradingdate tradingday day dtyyyymmdd 日期 交易日期 交易日"
    " 日付 날짜 일자 datum fecha data дата",
    "time": "time timem 时间 時間 成交时间 時刻 zeit uhrzeit heure hora ora tijd czas 시간 время",
    "end": "closetime timeclose endtime timeperiodend end",
    "symbol": "symbol ticker sym tradingsymbol tscode code instrument pair ric contract security secid symroot asset"
    " stock instrumentid 代码 股票代码 证券代码 合约代码 合约 代碼 тикер"
    " 銘柄コード 銘柄 コード 종목코드 종목 isin cusip permno name 名称 股票名称 銘柄名 종목명",
    "open": "open o openprice priceopen opening pxopen first 开盘 开盘价 開盤 開盤價 始値 시가 eröffnung eröffnungskurs"
    " erster ouverture ouv apertura abertura otwarcie откр открытие",
    "high": "high h highprice pricehigh pxhigh max 最高 最高价 最高價 高値 고가 hoch haut plushaut máximo máxima"
    " massimo najwyzszy najwyższy макс максимум",
    "low": "low l lowprice pricelow pxlow min 最低 最低价 最低價 安値 저가 tief bas plusbas mínimo mínima minimo"
    " najnizszy najniższy мин минимум",
    "close": "close c closeprice priceclose closing closingprice closelast 收盘 收盘价 收盤 收盤價 終値 종가 schluss"
    " schlusskurs clôture cierre fechamento chiusura zamkniecie zamknięcie закр закрытие",
    "adjusted": "adjclose adjustedclose closeadj closeadjusted adjcloseprice adjustedcloseprice 复权收盘价 复权价",
    "price": "price last lastprice pxlast tradeprice ltp p px mid midprice 价格 成交价 成交价格 最新价 kurs zuletzt"
    " dernier último preis prix precio цена settle latest prc pxsettle",
    "volume": "volume vol v tickvol tickvolume realvolume totalvolume volumetraded pxvolume volumefrom basevolume"
    " 成交量 出来高 거래량 volumen wolumen 成交股數 umsatz объем объём",
    "size": "size qty quantity lastsize tradesize shares amount 数量",
    "bid": "bid bidprice bestbid bestbidprice bidpx bidpx00 bidprice1 bid1 bids0price 买价 买一价",
    "ask": "ask askprice bestask bestaskprice askpx askpx00 askprice1 ask1 asks0price offer ofr 卖价 卖一价",
    "adjustment": "adjustment",
    "realized": "realized realised",
}
RANKS = {name: (role, rank) for role, names in NAMES.items() for rank, name in enumerate(names.split())}
TIME_ROLES = ("timestamp", "date", "time", "end")
PRICES = ("close", "adjusted", "price", "bid", "ask")
NULLS: tuple[str, ...] = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--", ".", "\\n")
NULLS += ("#n/a n/a", "#n/a field not applicable", "#n/a history", "#n/a invalid security")  # Bloomberg's
SIDES = dict.fromkeys(("long", "l", "buy", "b", "bot", "bought", "kauf", "achat", "多", "买", "买入"), 1)
SIDES |= dict.fromkeys(("short", "s", "sell", "sld", "sold", "sellshort", "shortsell", "ss", "verkauf", "vente"), -1)
SIDES |= dict.fromkeys(("空", "卖", "卖出"), -1)

DATE = re.compile(
    r"(?:[A-Za-z]{3,9},? )?(?:(?:\d{4}|1\d\d(?=/\d\d/\d\d))[-/.年]\d\d?[-/.月]\d\d?"
    r"|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?|(?:19|20)\d{6}"
    r"|\d\d?[-/. ]*[A-Za-z]{3,9}[-/., ]*\d\d(?:\d\d)?|[A-Za-z]{3,9}[-/. ]+\d\d?[-/., ]+\d{4})"
    r"日?(?:,?[ TtD_:-]+\d[\d:]{0,8}(?:,\d+)?[-+\w/:.\[\]() ]{0,70})?|\d{9,19}(?:\.\d+)?"
)
CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,:]\d+)?)?(?: ?[AaPp][Mm])?")
NUMBER = re.compile(r"[-+−(]?[$€£¥₹]? ?[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)? ?[%KMB$€£)]?|\d+[-'][0-3]\d[\d+]?")


@lru_cache(4096)
def meaning(name: str) -> tuple[str, int]:
    """A column's role and how likely its name makes that, 0 being likeliest. The role is empty if none is known.

    >>> [meaning(name)[0] for name in ("<CLOSE>", "4. close", "Time (UTC)", "Volume BTC", "收盘价(元)", "Close time")]
    ['close', 'close', 'time', 'volume', 'close', 'end']
    """
    text = unicodedata.normalize("NFKC", name).casefold().strip()
    bare = re.sub(r"^\d[a-z]?\. |[(\[].*", "", text)
    unitless = re.sub(r"[ _](utc|gmt|et|est|cet|eet|local|ms|us|ns|usd|eur)$|(?<=^volume)[ _]\w+$", "", bare)
    for penalty, each in enumerate((text, bare, unitless)):
        if (key := re.sub(r"[\W_]", "", each)) in RANKS and "%" not in text:
            return RANKS[key][0], RANKS[key][1] + 100 * penalty
    return "", 0


def words_of(name: str) -> set[str]:
    """
    >>> sorted(words_of("UpdateTime_utc 2"))
    ['time', 'update', 'utc']
    """
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+", name)}


def is_dated(cell: str) -> bool:
    return DATE.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    return bool(DATE.fullmatch(cell) or NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell))
