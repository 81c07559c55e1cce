"""What a bar is; ticks to bars; bars to days."""
