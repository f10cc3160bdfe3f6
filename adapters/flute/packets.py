"""Frames as FLUTE objects (RFC 6726) in ALC/LCT packets (RFC 5775, 5651), with no I/O."""

import hashlib
import math
import struct
from dataclasses import dataclass
from datetime import datetime

from adapters.flute.erasure import interpolate

LARGEST_OBJECT = 96_000  # so that one source block holds it, with room for twice as much parity

_LONGEST_SYMBOL = 1200  # with every header, well within an Ethernet frame
_SHORTEST_SYMBOL = 128
_USUAL_SYMBOLS = 16  # loss evens out over many small packets, as it does not over a few large ones
_EXTRA_PARITY = 4  # for the smallest objects, to which a share gives too little
_MOST_SYMBOLS = 255
_REED_SOLOMON = 5  # the FEC Encoding ID, sent as the codepoint
_EXT_FTI, _EXT_FDT = 64, 192
_FLAGS = 0x10C0  # LCT version 1, a 32-bit session id, a 64-bit object id
_NTP_EPOCH = 2_208_988_800


class TooLarge(ValueError):
    pass


@dataclass(frozen=True)
class Shape:
    """Which object a symbol is of, and how that was cut up."""

    session: int
    object_id: int
    length: int
    symbol_length: int

    @property
    def source_symbols(self) -> int:
        return math.ceil(self.length / self.symbol_length)


def packets_of(frame: bytes, session: int, table_id: int, expires: datetime, parity: float) -> list[bytes]:
    """One pass: a file table that lists the frame, then the frame. Raises TooLarge."""
    if len(frame) > LARGEST_OBJECT:
        raise TooLarge(f"it takes {len(frame)} bytes, and a bulletin holds {LARGEST_OBJECT}")
    # Taken from the content, so no restart, second route or restored backup gives one id to two objects.
    object_id = int.from_bytes(hashlib.sha256(frame).digest()[:8]) or 1
    table = (
        '<?xml version="1.0" encoding="UTF-8"?><FDT-Instance xmlns="urn:ietf:params:xml:ns:fdt" '
        f'Expires="{(int(expires.timestamp()) + _NTP_EPOCH) % 2**32}"><File TOI="{object_id}" '
        f'Content-Location="file:///{object_id:016x}" Content-Length="{len(frame)}"/></FDT-Instance>'
    ).encode()
    names_table = struct.pack("!I", _EXT_FDT << 24 | 2 << 20 | table_id % 2**20)  # FLUTE version 2
    size = min(max(math.ceil(len(frame) / _USUAL_SYMBOLS), _SHORTEST_SYMBOL), _LONGEST_SYMBOL)
    return [
        *_encoded(table, Shape(session, 0, len(table), len(table)), 0, names_table),
        *_encoded(frame, Shape(session, object_id, len(frame), size), parity),
    ]


def _encoded(content: bytes, shape: Shape, parity: float, extensions: bytes = b"") -> list[bytes]:
    size, count = shape.symbol_length, shape.source_symbols
    total = min(count + math.ceil(count * parity) + _EXTRA_PARITY, _MOST_SYMBOLS)
    source = {n: content[n * size : (n + 1) * size].ljust(size, b"\0") for n in range(count)}
    # Every packet says how to decode its object (RFC 5510, 5.2.4.1), so none depends on the table's arrival.
    extensions += struct.pack("!BB6sHBB", _EXT_FTI, 3, shape.length.to_bytes(6), size, count, total)
    words = 5 + len(extensions) // 4
    header = struct.pack("!HBBIIQ", _FLAGS, words, _REED_SOLOMON, 0, shape.session, shape.object_id)
    symbols = interpolate(source, range(total))
    return [header + extensions + n.to_bytes(4) + symbol for n, symbol in enumerate(symbols)]


def read_packet(packet: bytes) -> tuple[Shape, int, bytes] | None:
    """Its object, the symbol's number and the symbol. None unless it is a sound packet of one block."""
    if len(packet) < 4 or packet[0] >> 4 != 1 or packet[3] != _REED_SOLOMON:
        return None
    half = 2 * (packet[1] >> 4 & 1)
    session_at = 8 + 4 * (packet[0] >> 2 & 3)
    object_at = session_at + 4 * (packet[1] >> 7) + half
    extensions_at = object_at + 4 * (packet[1] >> 5 & 3) + half
    end = 4 * packet[2]
    coding = _coding(packet[extensions_at:end])
    if coding is None:
        return None
    length, size, block = coding
    number, symbol = int.from_bytes(packet[end : end + 4]), packet[end + 4 :]
    if not (0 < length <= min(size * block, LARGEST_OBJECT) and 0 < len(symbol) <= size <= _LONGEST_SYMBOL):
        return None
    session, object_id = packet[session_at:object_at], packet[object_at:extensions_at]
    shape = Shape(int.from_bytes(session), int.from_bytes(object_id), length, size)
    return (shape, number, symbol.ljust(size, b"\0")) if number < _MOST_SYMBOLS else None


def _coding(extensions: bytes) -> tuple[int, int, int] | None:
    """The object's length, a symbol's length and the most symbols in a block, from EXT_FTI."""
    while len(extensions) >= 12:
        kind, words = extensions[0], 1 if extensions[0] >= 128 else extensions[1]
        if (kind, words) == (_EXT_FTI, 3):
            return int.from_bytes(extensions[2:8]), int.from_bytes(extensions[8:10]), extensions[10]
        if not words:
            break
        extensions = extensions[4 * words :]
    return None
