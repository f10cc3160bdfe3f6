"""Drills, what was observed of them and of real incidents, and their reports.

`service.Drills` holds drills, and `evaluation.Evaluation` observes and reports.
"""
