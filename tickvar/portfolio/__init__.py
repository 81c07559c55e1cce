"""Portfolios. They read forecast rows and nothing else, so they may stand anywhere downstream of the engines."""
