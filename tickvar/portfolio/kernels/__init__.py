"""Portfolios: from the symbols' forecast rows to each book's risk in money."""
