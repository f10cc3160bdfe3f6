"""SIP, SDP and digests as other people write them, and the settings."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.sip import digest, rtp, sdp, wire
from adapters.sip.adapter import SipAdapter
from tests.adapters.sip.rig import account

ANSWER = (
    b"SIP/2.0 200 OK\r\nv: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1\r\nf: <sip:a@h>;tag=1\r\n"
    b't: "x, <y>" <sip:b@h;tag=no>\r\n ;tag=2\r\ni: id\r\nCSEQ: 7 INVITE\r\nm: sip:b@127.0.0.1;expires=5\r\n'
    b'Record-Route: "p, q" <sip:one;lr>, <sip:t,wo;lr>\r\nRecord-Route: <sip:three;lr>\r\n\r\n'
    b"v=0\r\nc=IN IP4 127.0.0.2\r\nm=video 9 RTP/AVP 0\r\nm=audio 4000 RTP/AVP 18 0 96\r\n"
    b"c=IN IP4 127.0.0.3\r\na=rtpmap:96 TELEPHONE-EVENT/8000\r\na=sendonly\r\n"
)


def test_compact_folded_and_listed_headers_are_read():
    packet = wire.parse(ANSWER)
    assert (packet.status, packet.sequence, packet.method, packet.branch) == (200, 7, "INVITE", "z9hG4bK1")
    assert wire.parameter(packet["to"], "tag") == "2"
    assert wire.uri_in(packet["contact"]) == "sip:b@127.0.0.1"
    hops = [wire.uri_in(hop) for hop in packet.listed("record-route")]
    assert hops == ["sip:one;lr", "sip:t,wo;lr", "sip:three;lr"]
    assert sdp.read(packet.body) == sdp.Audio("127.0.0.3", 4000, 0, 96, listening=False, talking=True)


@given(st.integers(0, len(ANSWER)), st.integers(0, 20), st.binary(max_size=5))
def test_a_damaged_packet_is_dropped_or_can_be_answered(place, lost, damage):
    data = ANSWER[:place] + damage + ANSWER[place + lost :]
    rtp.unpack(data[place:])
    if packet := wire.parse(data):
        sdp.read(packet.body)
        assert wire.parse(bytes(packet.answer("200 OK"))).sequence == packet.sequence


@pytest.mark.parametrize(
    ("algorithm", "response"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_digests_match_the_example_of_rfc_7616(algorithm, response):
    fields = digest.fields_of(
        'Digest username="Mufasa", realm="http-auth@example.org", uri="/dir/index.html", '
        f'algorithm={algorithm}, nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", nc=00000001, '
        'cnonce="f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", qop=auth'
    )
    assert digest.proof(fields, "GET", "Circle of Life") == response


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"max_call": "5m"}, "timeout must be at least 360s"),
        ({"max_call": "5s"}, "at least 30s"),
        ({"host": "sip:trunk:5060"}, "not a host name"),
        ({"caller_id": "hub\r\nX: y"}, "not a SIP user name"),
        ({"rtp_ports": [20000, 20003]}, "at least 16 ports"),
    ],
)
def test_settings_that_could_not_work_are_refused_with_the_cause(settings, fault):
    with pytest.raises(ValueError, match=fault):
        SipAdapter.Settings(adapter="sip", **account(5060, **settings))
