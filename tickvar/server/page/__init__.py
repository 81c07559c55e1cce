"""The page: its views, which are rendered here, and the script that keeps them up to date."""
