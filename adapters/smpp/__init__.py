"""SMS through an operator's SMSC, over SMPP 3.4."""

from adapters.smpp.adapter import SmppAdapter

__all__ = ["SmppAdapter"]
