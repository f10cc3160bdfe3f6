"""Strikes real hubs with faults during a fan-out, and judges them by what the far ends recorded."""
