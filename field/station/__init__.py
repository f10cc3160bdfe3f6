"""The village station."""
