"""From points to their states and statuses."""
