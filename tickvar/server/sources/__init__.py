"""Where the dashboard's rows come from: a service's topics, or a replay."""
