"""What a user gives the portfolios: positions, limits and scenarios."""
