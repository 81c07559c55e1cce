"""The variance models. Each module here that lists its classes in `MODELS` joins the catalogue."""
