"""Cell broadcast, spoken to a base station controller in CBSP (3GPP TS 48.049)."""

from adapters.cbsp.adapter import CbspAdapter

__all__ = ["CbspAdapter"]
