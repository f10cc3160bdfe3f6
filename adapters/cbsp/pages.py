"""Text as cell broadcast carries it: up to 15 pages of 82 octets (3GPP TS 23.041, 9.4.1). No I/O."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from adapters import sms
from broker.channel import Wording

MOST_PAGES = 15
PAGE_OCTETS = 82
PAGE_SEPTETS = 93

_PADDING = "\r"
_ESCAPE = 0x1B


class Coding(IntEnum):
    """Neither names a language, so that no phone hides a warning for being in the wrong one."""

    GSM = 0x0F
    UCS2 = 0x48


class Page(NamedTuple):
    length: int  # of the octets that are not padding
    octets: bytes


@dataclass(frozen=True)
class Paged:
    text: str  # as the phone will show it
    coding: Coding
    pages: tuple[Page, ...]


def paginate(text: str) -> Paged:
    shown, alphabet, octets = sms.encode(text)
    if alphabet is sms.Alphabet.GSM:
        return Paged(shown, Coding.GSM, tuple(_gsm_pages(octets)))
    return Paged(shown, Coding.UCS2, tuple(_ucs2_pages(octets)))


def fits(text: str) -> bool:
    # The length alone rules out a huge description, without encoding it.
    return len(text) <= MOST_PAGES * PAGE_SEPTETS and len(paginate(text).pages) <= MOST_PAGES


def fit(wording: Wording) -> Paged:
    """The fullest text within 15 pages, by rule 12."""
    paged = paginate(wording.without_reply().fit(fits))
    if len(paged.pages) <= MOST_PAGES:
        return paged
    # Only a hub's own fixed phrases can be this long.
    pages = paged.pages[:MOST_PAGES]
    return Paged(read(paged.coding, pages), paged.coding, pages)


def read(coding: int, pages: Iterable[Page]) -> str:
    """As a phone does: each page by itself, less its padding."""
    if coding == Coding.UCS2:
        texts = (sms.decode(page.octets, sms.Alphabet.UCS2) for page in pages)
    else:
        texts = (sms.decode(_unpack(page.octets), sms.Alphabet.GSM) for page in pages)
    return "".join(text.rstrip(_PADDING) for text in texts)


def _gsm_pages(septets: bytes) -> Iterator[Page]:
    while septets:
        own = septets[:PAGE_SEPTETS].removesuffix(bytes([_ESCAPE]))
        septets = septets[len(own) :]
        padded = own.ljust(PAGE_SEPTETS, _PADDING.encode())
        bits = sum(septet << 7 * place for place, septet in enumerate(padded))
        yield Page((7 * len(own) + 7) // 8, bits.to_bytes(PAGE_OCTETS, "little"))


def _unpack(octets: bytes) -> bytes:
    bits = int.from_bytes(octets, "little")
    return bytes(bits >> 7 * place & 0x7F for place in range(PAGE_SEPTETS))


def _ucs2_pages(octets: bytes) -> Iterator[Page]:
    while octets:
        own = octets[:PAGE_OCTETS]
        if 0xD8 <= own[-2] <= 0xDB:  # half a surrogate pair
            own = own[:-2]
        octets = octets[len(own) :]
        yield Page(len(own), own + _PADDING.encode("utf-16-be") * ((PAGE_OCTETS - len(own)) // 2))
