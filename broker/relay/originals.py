"""Reads stored alerts again."""

import sys

from broker.cap.model import Alert
from broker.cap.read import Reading, read_alert


def reread(cap: bytes) -> Reading:
    """Parses a stored alert. It was accepted once, so today's limits do not apply to it."""
    return read_alert(cap, max_bytes=sys.maxsize, max_points=sys.maxsize)


def stored_alert(cap: bytes) -> Alert:
    alert = reread(cap).alert
    assert alert is not None
    return alert
