"""These modules make the message for each delivery: its words and its private links."""
