"""The way in for what people issue: signing what the hub authors, and approval by a second person."""
