"""Portfolios. A desk reads forecast rows and nothing else, so it may stand anywhere downstream of the engines."""
