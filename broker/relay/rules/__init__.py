"""These modules decide what an alert means for a community, and which channels may carry it, with no I/O."""
