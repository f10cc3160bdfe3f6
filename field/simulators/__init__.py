"""Simulated far ends. Nothing here reaches a real network or person."""
