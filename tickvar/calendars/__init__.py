"""Time: units, zones, timestamps, exchange hours and learned sessions."""
