"""Areas on the ground: what an alert covers."""
