"""HTTP: the probes and metrics, the API and the dashboard."""
