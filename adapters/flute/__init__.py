"""Satellite radio: a FLUTE carousel of signed bulletins."""

from adapters.flute.adapter import FluteAdapter

__all__ = ["FluteAdapter"]
