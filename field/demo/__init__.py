"""A tsunami drill against simulated far ends."""
