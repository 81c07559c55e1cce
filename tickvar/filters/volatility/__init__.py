"""One file a family of volatility models: its step and its multi-step forecast."""
