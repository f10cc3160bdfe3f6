"""Warnings that move with the threat: what a person decides, and the steps that follow each minute."""
