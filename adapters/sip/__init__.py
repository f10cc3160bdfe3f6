"""Voice calls through a SIP trunk."""

from adapters.sip.adapter import SipAdapter

__all__ = ["SipAdapter"]
