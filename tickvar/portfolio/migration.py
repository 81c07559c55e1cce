"""`serve --migrate`: saved portfolios, carried over to other levels and horizons."""

from tickvar.portfolio.config import PortfolioConfig


def migrated_portfolios(saved: bytes, config: PortfolioConfig) -> bytes:
    """Unchanged if it fits already."""
    return saved
