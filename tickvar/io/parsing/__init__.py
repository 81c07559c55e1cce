"""From cells to columns, numbers and timestamps."""
