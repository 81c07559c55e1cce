"""Re-estimation in a side process: its schedule, its jobs and the process itself."""
