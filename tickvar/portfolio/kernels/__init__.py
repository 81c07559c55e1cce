"""Portfolios: from the symbols' forecast rows to each portfolio's risk in money."""
