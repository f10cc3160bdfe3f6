import pytest

from tests.scripted import device


@pytest.fixture
async def served(live, webhooks):
    """A hub with a webhook in each of two communities."""
    devices = [device(name, webhooks.url(name), "vsat") for name in ("Kalmunai", "Panama")]
    limits = {"alert_bytes": 20_000, "bad_requests_a_minute": 30}
    return await live.start(*devices, channels={"vsat": {"adapter": "webhook"}}, limits=limits)
