"""The ways of warning that a replay compares. Apart from the replay, so that start-up loads no geometry."""

from enum import StrEnum


class Mode(StrEnum):
    STATIC = "static"
    MOVING = "moving"
