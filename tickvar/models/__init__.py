"""What parameters mean: the catalogue, distributions, estimation and simulation."""
