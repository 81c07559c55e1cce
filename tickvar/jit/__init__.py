"""Compiled code: how it is built and cached, and all use of numba's internals and of raw addresses."""
