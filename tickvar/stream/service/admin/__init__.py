"""What `tickvar admin` does. Nothing here creates a topic, joins a group or takes a worker's transactional id."""
