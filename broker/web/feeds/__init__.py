"""The public feeds of alerts: what they list, and how they are written."""
