"""The distributions. Each module here that lists its classes in `DISTRIBUTIONS` joins the catalogue."""
