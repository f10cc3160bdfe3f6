"""Capacity: queueing at radio sites, and how long a burst of warnings takes."""
