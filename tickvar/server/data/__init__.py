"""What the dashboard keeps in memory, and what it concludes from that. Nothing here knows HTTP or Kafka."""
