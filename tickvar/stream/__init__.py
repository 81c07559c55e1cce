"""The engine, its refit process and its metrics."""
