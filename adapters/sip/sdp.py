"""Session descriptions: where a call's audio goes, and in which code (RFC 3264)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address

PCMU, PCMA, KEYS = 0, 8, 101  # RTP payload types; the last is our choice
CONTENT_TYPE = ("Content-Type", "application/sdp")
_NAMES = {PCMU: "PCMU", PCMA: "PCMA"}


@dataclass(frozen=True)
class Audio:
    """The far end's."""

    host: str
    port: int
    codec: int
    keys: int | None  # the payload type of key presses
    listening: bool  # not while it holds the call
    talking: bool


def describe(
    host: str, port: int, version: int, codecs: Sequence[int], keys: int | None, direction: str = "sendrecv"
) -> bytes:
    maps = {codec: _NAMES[codec] for codec in codecs} | ({keys: "telephone-event"} if keys else {})
    lines = (
        "v=0",
        f"o=- {port} {version} IN IP4 {host}",
        "s=-",
        f"c=IN IP4 {host}",
        "t=0 0",
        f"m=audio {port} RTP/AVP {' '.join(map(str, maps))}",
        *(f"a=rtpmap:{number} {name}/8000" for number, name in maps.items()),
        *([f"a=fmtp:{keys} 0-15"] if keys else []),
        "a=ptime:20",
        f"a={direction}",
    )
    return "".join(f"{line}\r\n" for line in lines).encode()


def read(body: bytes) -> Audio | None:
    """None unless it takes G.711 at an IPv4 address."""
    session, *sections = re.split(r"(?m)^(?=m=)", body.decode(errors="replace"))
    for section in sections:
        if not (media := re.match(r"m=audio ([0-9]{1,5}) RTP/AVP ([0-9 ]+)", section)):
            continue
        both = f"{section}\n{session}"  # what the section says comes before what the session says
        codec = next((int(number) for number in media[2].split() if number in ("0", "8")), None)
        address = re.search(r"(?m)^c=IN IP4 ([0-9.]+)", both)
        try:
            host = IPv4Address(address[1] if address else "")
        except ValueError:
            continue
        if codec is None or not 0 < int(media[1]) < 65536:
            continue
        keys = re.search(r"(?mi)^a=rtpmap:([0-9]{2}|1[01][0-9]|12[0-7]) telephone-event/8000", section)
        direction = [*re.findall(r"(?m)^a=(sendrecv|sendonly|recvonly|inactive)", both), "sendrecv"][0]
        listening = "recv" in direction and not host.is_unspecified
        return Audio(
            str(host), int(media[1]), codec, int(keys[1]) if keys else None, listening, "send" in direction
        )
    return None
