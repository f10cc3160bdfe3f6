"""Text as SMS carries it: the two alphabets of 3GPP TS 23.038, parts, and fitting a wording to them."""

import codecs
import re
from dataclasses import dataclass
from enum import IntEnum

from broker.channel import Wording

MOST_PARTS = 255  # the concatenation header counts in one octet
ESSENTIAL_PARTS = 20  # how far the drill mark, event, instruction and reply code may run

_ESCAPE = 0x1B
_BASIC = (
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\x1bÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_EXTENSION = dict(zip(b"\x0a\x14\x28\x29\x2f\x3c\x3d\x3e\x40\x65", "\f^{}\\[~]|€", strict=True))
_SEPTETS = {ord(letter): bytes([code]) for code, letter in enumerate(_BASIC) if code != _ESCAPE} | {
    ord(letter): bytes([_ESCAPE, code]) for code, letter in _EXTENSION.items()
}
_NOT_GSM = re.compile(f"[^{re.escape(''.join(map(chr, _SEPTETS)))}]")
_PLAIN = str.maketrans(
    dict.fromkeys("‘’‚‛′`´", "'")
    | dict.fromkeys("“”„‟″«»", '"')
    | dict.fromkeys("‐‑‒–—―−•", "-")
    | dict.fromkeys("\t\u00a0\u2002\u2003\u2007\u2009\u200a\u202f", " ")
    | dict.fromkeys("\u00ad\u200b\ufeff", "")
    | {"…": "..."}
)


class Alphabet(IntEnum):
    """Each value is its data coding scheme."""

    GSM = 0  # a septet in each octet, not packed
    UCS2 = 8  # UTF-16BE, as phones read it


# Octets in a message that stands alone, and in one part of several.
_ROOM = {Alphabet.GSM: (160, 153), Alphabet.UCS2: (140, 134)}


@dataclass(frozen=True)
class Sms:
    text: str  # as the phone will show it
    alphabet: Alphabet
    parts: tuple[bytes, ...]  # each leaves room for a concatenation header, if there are several


def encode(text: str) -> tuple[str, Alphabet, bytes]:
    """The text as it will be shown, its alphabet and its octets.

    Typographic quotes, dashes and spaces are made plain where only they stand in the way of GSM 7-bit.
    """
    plain = text.translate(_PLAIN)
    if _NOT_GSM.search(plain):
        return text, Alphabet.UCS2, text.encode("utf-16-be", "replace")
    return plain, Alphabet.GSM, b"".join(map(_SEPTETS.__getitem__, map(ord, plain)))


def decode(octets: bytes, alphabet: Alphabet) -> str:
    """Never fails: what cannot be read becomes U+FFFD."""
    if alphabet is Alphabet.UCS2:
        return octets.removeprefix(codecs.BOM_UTF16_BE).decode("utf-16-be", "replace")
    letters = []
    escaped = False
    for code in octets:
        if code != _ESCAPE:
            basic = _BASIC[code] if code < len(_BASIC) else "\ufffd"
            letters.append(_EXTENSION.get(code, basic) if escaped else basic)
        escaped = code == _ESCAPE
    return "".join(letters)


def split(text: str) -> Sms:
    """No part ends inside an escape or a surrogate pair."""
    shown, alphabet, octets = encode(text)
    alone, room = _ROOM[alphabet]
    if len(octets) <= alone:
        return Sms(shown, alphabet, (octets,))
    parts = []
    start = 0
    while start < len(octets):
        part = octets[start : start + room]
        if alphabet is Alphabet.GSM and part[-1] == _ESCAPE:
            part = part[:-1]
        elif alphabet is Alphabet.UCS2 and 0xD8 <= part[-2] <= 0xDB:
            part = part[:-2]
        parts.append(part)
        start += len(part)
    return Sms(shown, alphabet, tuple(parts))


def fits(text: str, parts: int) -> bool:
    # The length alone rules out a huge description, without encoding it.
    return len(text) <= parts * _ROOM[Alphabet.GSM][0] and len(split(text).parts) <= parts


def fit(wording: Wording, parts: int, at_most: int = ESSENTIAL_PARTS) -> Sms:
    """The fullest text within `parts`. What must never be lost may run on to `at_most` (rule 12)."""
    limit = max(parts, at_most)
    return split(wording.fit(lambda text: fits(text, parts), lambda text: fits(text, limit)))


def concatenation_header(reference: int, total: int, number: int) -> bytes:
    """The user data header of part `number`, counted from 1 (TS 23.040, 9.2.3.24.1)."""
    return bytes((5, 0, 3, reference, total, number))
