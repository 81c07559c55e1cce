"""`tickvar.backtest`, `tickvar.compare` and `tickvar.diagnose`."""
