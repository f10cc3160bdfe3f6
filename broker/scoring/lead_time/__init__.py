"""How early, how long and how evenly warnings cover the track of a storm."""
