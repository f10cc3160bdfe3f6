"""These modules hold the queries on drills, observations and the roster's past."""
