"""Each parser written here, with sound samples to start from. A target raises only on a fault."""

import json
import tempfile
import zlib
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import shapely
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from adapters import bulletin
from adapters.cbsp import wire as cbsp
from adapters.flute.packets import packets_of
from adapters.flute.receiver import Receiver
from adapters.sip import digest, rtp, sdp
from adapters.sip import wire as sip
from adapters.siren import frame as siren
from adapters.smpp import pdu as smpp
from adapters.smpp.receipts import is_from_network, read_receipt
from broker.cap.read import read_alert
from broker.cap.write import write_alert
from broker.channel.phrases import Phrasebook
from broker.errors import InputError
from broker.geo.area import has_usable_shape
from broker.geo.geojson import read_features
from broker.relay.inbound.replies import understand
from broker.roster.columns import COLUMNS
from broker.tables.reader import open_table
from tests.alerts import START, alert, box, coded, info, update
from tests.support import ROOT

TARGETS = {}
KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
PHRASES = Phrasebook()


def target(*samples):
    def register(function):
        TARGETS[function.__name__] = function, samples
        return function

    return register


_WARNING = alert(
    info("Kalmunai", box(6, 80, 8, 82), coded("district", "LK-52"), expires=START), identifier="a"
)
_CAP = write_alert(_WARNING)


@target(_CAP, write_alert(update(_WARNING, info("Panama"), identifier="b")), _CAP.replace(b":1.2", b":1.1"))
def cap(data):
    reading = read_alert(data, now=START)
    assert reading.accepted or any(finding.level == "error" for finding in reading.findings)
    if read_alert(data, now=START, strict=True).accepted:
        assert reading.accepted
    for each in reading.alert.infos if reading.alert else ():
        for area in each.areas:
            has_usable_shape(area)


@target(b"6,80 6,82 8,82 8,80 6,80", b"0,0 2,2 0,2 2,0", b"(1,179) (1,181) (-1,-179)", b"100,6 101,6 101,7")
def cap_repair(data):
    """No shape, however broken, is a reason to refuse a warning."""
    text = bytes(octet for octet in data if 32 <= octet < 127 and octet not in b"<>&")
    for name in (b"polygon", b"circle"):
        head, _, tail = _CAP.partition(b"<%b>" % name)
        changed = b"%b<%b>%b%b" % (head, name, text, tail[tail.index(b"<") :])
        for area in read_alert(changed).alert.infos[0].areas:
            has_usable_shape(area)


@target(
    cbsp.about(cbsp.Kind.KILL, 4370, 1, [1, 2]),
    cbsp.frame(3, cbsp.listing(cbsp.Tag.FAILURES, b"\1\0\1\0\2\3\6\0\1")),
    cbsp.frame(5, cbsp.listing(cbsp.Tag.COUNTS, b"\1\0\1\0\2\0\3\0"), b"\1" + bytes(83)),
)
def cbsp_messages(data):
    with suppress(cbsp.Garbled):
        pdu = cbsp.parse(data)
        for place in pdu.places + [place for place, _ in pdu.failures + pdu.counts]:
            assert place.among({1, 2}) <= {1, 2}


def _deliver_sm(esm_class, text, options=b""):
    head = smpp.message_head(smpp.Address("94771234567"), smpp.Address("1919"), esm_class, 0)
    return smpp.frame(smpp.Command.DELIVER_SM, 0, 1, smpp.message_body(head, text) + options)


@target(
    _deliver_sm(smpp.RECEIPT, b"id:1f stat:UNDELIV err:001 text:x", b"\0\x1e\0\0031f\0\4\x27\0\1\5"),
    _deliver_sm(smpp.HAS_HEADER, b"\5\0\3\1\2\1OK 12"),
)
def smpp_messages(data):
    with suppress(smpp.Garbled):
        for pdu in [smpp.Pdu(smpp.Command.DELIVER_SM, 0, 1, data[16:]), *smpp.take_pdus(bytearray(data))]:
            message = smpp.read_message(pdu)
            assert message.piece is None or 1 <= message.piece.number <= message.piece.total
            if is_from_network(message):
                read_receipt(message, None, "auto")


_COMMAND = siren.Command(bytes(8), bytes(8), bytes(8), 1, 2, siren.Action.SOUND, siren.Tone.REAL, 60, "Go")
_STATUS = siren.Status(bytes(8), bytes(8), siren.Result.DONE)


@target(siren.write_command(_COMMAND, KEY).encode(), siren.write_status(_STATUS, b"secret").encode())
def siren_frames(data):
    text = data.decode(errors="replace")
    with suppress(siren.BadFrame):
        assert siren.read_command(text, KEY.public_key()) == _COMMAND
    with suppress(siren.BadFrame):
        assert siren.read_status(text, b"secret") == _STATUS


_BULLETIN = dict.fromkeys(("alert_id", "incident_id", "channel", "language", "reference"), "a") | {
    "purpose": "warning",
    "drill": False,
    "public": True,
    "priority": 1,
    "threat": [4, 4, 4],
    "wording": {"event": "Tsunami"},
    "to": {"KAL-01": "Kalmunai"},
    "area": [[[6, 80], [6, 82], [8, 82], [6, 80]]],
    **dict.fromkeys(("issued", "signed", "expires"), (START + timedelta(hours=1)).isoformat()),
}


@target(json.dumps(_BULLETIN).encode(), b'{"channel":"a","time":"2030-01-01T00:00:00Z","every":5}')
def bulletins(data):
    """Signed after the damage, or the signature would keep it from the parser."""
    for content in (b"TCB1" + zlib.compress(data), b"TCB1" + data, b"TCE1" + data[:2], b"TCH1" + data):
        with suppress(bulletin.BadFrame):
            heard = bulletin.read_frame(content + KEY.sign(content), KEY.public_key(), {}, START)
            if isinstance(heard, bulletin.Bulletin):
                heard.is_for("KAL-02", (), (6.5, 81.5))
                assert not heard.replaces(heard)


_FRAME = bytes(range(200)) + KEY.sign(bytes(range(200)))
_PACKETS = packets_of(_FRAME, 1, 1, START, 0.5)


@target(*_PACKETS[-3:], _PACKETS[0])
def flute_packets(data):
    """One bad packet neither makes a frame nor shuts out the true one."""
    frames = []
    receiver = Receiver(KEY.public_key(), frames.append)
    for packet in (data, *_PACKETS, *_PACKETS):
        receiver.datagram_received(packet)
    assert frames == [_FRAME]


_DIALOGUE = (
    b'v: SIP/2.0/UDP a;branch=z9\r\nf: "A, b" <sip:a@b>;tag=1\r\nt: <sip:c@d>\r\ni: 1\r\nCSeq: 1 INVITE\r\n'
)
_INVITE = sip.parse(b"INVITE sip:c@d SIP/2.0\r\n" + _DIALOGUE + b"\r\n")


@target(
    b"SIP/2.0 200 OK\r\n%b\r\n%b" % (_DIALOGUE, sdp.describe("127.0.0.1", 4000, 1, [0, 8], 101)),
    b'SIP/2.0 401 No\r\n%bWWW-Authenticate: Digest realm="a", nonce="b", qop="auth"\r\n\r\n' % _DIALOGUE,
    bytes(_INVITE),
    b"\x90\x65" + bytes(18),
)
def sip_messages(data):
    rtp.unpack(data)
    if audio := sdp.read(data):
        assert 0 < audio.port < 65536
        assert audio.keys is None or audio.keys < 128
    if packet := sip.parse(data):
        assert packet.method
        assert packet.sequence >= 0
        assert packet.status or packet.uri
        assert sip.parse(bytes(packet.answer("200 OK"))).branch == packet.branch
        list(map(sip.uri_in, packet.listed("from")))
        if packet.status in digest.CHALLENGES:
            digest.authorization(_INVITE, packet, "hub", "secret")


@target(b"OK 12", b"1 2", "ඔව් ௧௨ started?".encode(), b"the bridge is down, 40 people")
def replies(data):
    understood = understand(data.decode(errors="replace")[:2000], PHRASES)
    assert not (understood.yes and understood.says_more)


def _through_a_file(name, data, read):
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        (path := Path(folder, name)).write_bytes(data)
        read(path)


_TABLE = b"".join((ROOT / "config/roster.csv").read_bytes().splitlines(keepends=True)[:4])


@target(_TABLE, _TABLE.replace(b",", b";").replace(b".", b","), _TABLE.decode().encode("utf-16"))
def tables(data):
    def read(path):
        with open_table(path, COLUMNS) as table:
            assert all(row.number > 1 for row in table)

    _through_a_file("roster.csv", data, read)


_RINGS = [[[80, 6], [82, 6], [82, 8], [80, 8], [80, 6]], [[81, 7], [81.5, 7], [81.5, 7.5]]]
_SHAPES = [
    {"type": "Polygon", "coordinates": _RINGS},
    {"type": "MultiPolygon", "coordinates": [[[[179, 1], [-179, 2], [-179, 1], [179, 2]]]]},
    {"type": "LineString", "coordinates": _RINGS[1]},
    {"type": "Point", "coordinates": [81, 7]},
]


@target(
    *(json.dumps({"features": [{"properties": {}, "geometry": shape}]}).encode() for shape in _SHAPES),
    json.dumps({"type": "GeometryCollection", "geometries": _SHAPES}).encode(),
)
def geojson(data):
    def read(path):
        for feature in read_features(path):
            if feature.geometry and shapely.get_dimensions(feature.geometry) == 2:
                assert feature.geometry.is_valid

    _through_a_file("areas.geojson", data, read)
