"""The one reader and writer of people's tables."""
