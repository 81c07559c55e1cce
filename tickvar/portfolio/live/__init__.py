"""Live portfolios. One worker of the group reads all workers' forecasts, and commits them with their state."""
