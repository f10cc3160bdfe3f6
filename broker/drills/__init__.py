"""Scores of an incident, taken from the event log."""
