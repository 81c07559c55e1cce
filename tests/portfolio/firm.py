"""A generated firm that uses every option of portfolios, as files."""

import numpy as np

from tests.rig import market

TABLES = {
    "positions": "portfolio,symbol,quantity\nfirm/a,S0,4000\nfirm/a,S1,-2e5\nfirm/b,S0,-1000\nfirm/b,S2,3000\n",
    "instruments": "symbol,currency,margined\nS0,EUR,\nS1,GBX,\nS2,GBP,true\n",
    "limits": "portfolio,measure,limit,warn_at\nfirm,next_var_99_5min,6000,0.2\nfirm/a,day_loss,1000,\n",
    "scenarios": "scenario,symbol,shock\nfall,S0,-0.1\neuro,EURUSD,0.05\n",
}


def firm_bars(count):
    """S0 splits half way through, and S1 loses a bar now and then."""
    bars = market(5, count).replace({"symbol": {"S3": "EURUSD", "S4": "USD/GBP"}})
    is_split, since = bars.symbol == "S0", bars.index // 5 - count // 2
    bars = bars[["timestamp", "symbol"]].assign(
        close=bars.close / np.where(bars.symbol.str.contains("USD"), 100, np.where(is_split & (since >= 0), 4, 1)),
        split=np.where(is_split & (since == 0), 4, np.nan),
    )
    return bars[(bars.symbol != "S1") | (bars.timestamp.dt.minute % 7 < 6)]


def firm_options(folder):
    """As keywords, and for the command line."""
    keywords = {"base_currency": "USD", "roll_up": "/"}
    for name, text in TABLES.items():
        keywords[name] = folder / f"{name}.csv"
        keywords[name].write_text(text)
    return keywords, [word for name, each in keywords.items() for word in (f"--{name.replace('_', '-')}", each)]
