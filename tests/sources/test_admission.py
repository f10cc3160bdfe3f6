"""Filters, signatures and settings."""

import pytest

from broker.cap.model import Area
from broker.cap.signature import sign_alert
from broker.cap.write import write_alert
from broker.errors import InputError
from broker.settings import settings_from
from tests.alerts import HUB, alert, info
from tests.certificates import certify


@pytest.mark.parametrize("area", ["roster", [6.5, 81.5, 8, 82]])
async def test_one_info_must_pass_the_whole_filter(rig, area):
    await rig.start({"area": area, "min_severity": "Severe", "events": ["tsunami"]})
    for infos, state in (
        ([info("Kalmunai", event="Tsunami Warning")], "held"),
        ([info(Area("somewhere"))], "held"),
        ([info("Kandy")], "filtered"),
        ([info("Kalmunai", event="Flood")], "filtered"),
        ([info("Kalmunai", severity="Minor"), info("Kandy")], "filtered"),
    ):
        assert (await rig.push(alert(*infos))).state == state, infos


@pytest.mark.parametrize("required", [True, False])
async def test_intact_and_trusted_are_told_apart_and_a_source_can_require_trust(rig, tmp_path, required):
    agency, stranger = certify(tmp_path, "agency"), certify(tmp_path, "stranger")
    await rig.start({"action": "relay", "certificates": ["agency.pem"], "require_signature": required})

    def signed(by):
        return sign_alert(write_alert(alert(info("Kalmunai"))), *by.pems)

    embedded = signed(agency).split(b"?>", 1)[-1]
    feed = b'<feed xmlns="urn:feed" xmlns:x="urn:x"><entry><content>%s</content></entry></feed>'
    messages = feed % embedded, signed(stranger), signed(agency).replace(b"high", b"low")
    taken = [await rig.push(message) for message in messages]
    doubted = [None, None] if required else [("held", True, False), ("held", False, False)]
    assert [one and (one.state, one.intact, one.trusted) for one in taken] == [
        ("relayed", True, True),
        *doubted,
    ]


async def test_a_source_that_falls_silent_raises_an_alarm(rig, hub):
    await rig.start({"max_silence": "5m"})
    rig.sources.start()
    await hub.settle()
    await hub.wait(240)
    assert rig.health().healthy
    await hub.wait(90)
    assert "nothing has come" in hub.attention("source_down")[0].detail
    assert (await rig.push(alert(status="System"))).state == "ignored"
    assert rig.health().healthy


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        ({}, "sources.met: give just one of"),
        ({"url": "ftp://127.0.0.1/feed"}, "sources.met.url: must be a web address"),
        ({"url": "http://127.0.0.1:8080/feed.atom"}, "this hub's own feed"),
        ({"secret": "s", "area": [8, 81, 6, 82]}, "south, west, north, east"),
        ({"secret": "s", "sender": "a"}, 'did you mean "senders"'),
        ({"mqtt": {"host": "127.0.0.1", "topics": "a"}}, 'did you mean "topic"'),
    ],
)
def test_a_mistake_in_a_source_is_named(tmp_path, source, problem):
    with pytest.raises(InputError, match=problem):
        settings_from({"hub": {"sender": HUB}, "sources": {"met": source}}, tmp_path)
