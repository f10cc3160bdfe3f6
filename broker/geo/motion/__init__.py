"""Threats in motion (Stumpf and Gerard, 2021): where a moving threat is, and the ground to warn of it."""

from broker.geo.motion.description import describe, read_description
from broker.geo.motion.forecast import PERSIST_LAPSES, Forecast
from broker.geo.motion.vector import KNOT, Fix, Motion, Position, motion_from

__all__ = [
    "KNOT",
    "PERSIST_LAPSES",
    "Fix",
    "Forecast",
    "Motion",
    "Position",
    "describe",
    "motion_from",
    "read_description",
]
