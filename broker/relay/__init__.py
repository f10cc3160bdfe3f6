"""The relay carries an alert from intake to acknowledgment.

`docs/architecture.md` has the map of that journey.
"""
