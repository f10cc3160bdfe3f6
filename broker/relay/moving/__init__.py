"""These modules take in and plan the alerts of a warning that moves with its threat."""
