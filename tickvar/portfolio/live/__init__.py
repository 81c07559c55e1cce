"""Live portfolios. One worker of the group reads all workers' forecasts, and commits the books with their state."""
