"""What changes on every bar: compiled recursions over plain arrays."""
