"""Results as words, tables and charts, for the terminal and for one self-contained page."""
