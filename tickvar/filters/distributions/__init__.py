"""Innovation distributions as compiled code reads them."""
