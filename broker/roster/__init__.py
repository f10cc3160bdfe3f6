"""Communities, guardians and devices, in and out of tables."""
