"""Currency codes, and the symbols that name a pair of them."""

import re
from functools import lru_cache

from tickvar.errors import InputError

CODES = (
    "AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP GBX GHS HKD HRK HUF IDR ILA ILS INR ISK"
    " JOD JPY KES KRW KWD KZT LKR MAD MUR MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RMB RON RSD RUB SAR SEK SGD THB"
    " TND TRY TWD UAH USD UYU VND ZAC ZAR"
)
KNOWN = frozenset(CODES.split())
HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
SPELLINGS = {"GBp": "GBX", "ZAc": "ZAC", "USd": "USX", "RMB": "CNY"}
PAIR = re.compile(r"(?:\w+:)?(?:([A-Z]{3})([A-Z]{3})|([A-Z]{3,5})[-/_. ]([A-Z]{3,5}))(?:=X)?")


def currency_code(text: str) -> str:
    """The error leaves the place to the caller.

    >>> currency_code("usd"), currency_code("GBp")
    ('USD', 'GBX')
    """
    text = text.strip()
    if not re.fullmatch(r"[A-Za-z]{3}|USD[A-Z]", text) or text.lower() == "nan":
        raise InputError(f"The currency is {text[:40]!r}. Give its code, such as USD, or GBX for pence.")
    return SPELLINGS.get(text, text.upper())


def whole_unit(code: str) -> tuple[str, float]:
    """The currency that rates are quoted for, and how much of it one of these is.

    >>> whole_unit("GBX")
    ('GBP', 0.01)
    """
    return (HUNDREDTHS[code], 0.01) if code in HUNDREDTHS else (code, 1.0)


@lru_cache(4096)
def pair_of(symbol: str) -> tuple[str, str] | None:
    """What a symbol prices, and in what, if it is named like an exchange rate.

    >>> pair_of("EUR/USD"), pair_of("usdjpy"), pair_of("AMAZON")
    (('EUR', 'USD'), ('USD', 'JPY'), None)
    """
    found = PAIR.fullmatch(symbol.upper())
    codes = [code for code in found.groups() if code] if found else []
    return (codes[0], codes[1]) if KNOWN.intersection(codes) else None
