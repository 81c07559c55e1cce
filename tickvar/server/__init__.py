"""HTTP: metrics and health probes."""
