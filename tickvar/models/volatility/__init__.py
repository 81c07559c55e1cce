"""The variance models, one file a family. Each module that lists its classes in `MODELS` joins the catalogue."""
