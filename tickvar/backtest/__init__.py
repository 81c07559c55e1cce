"""Statistics on finished arrays."""
