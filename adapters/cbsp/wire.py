"""CBSP's messages as octets (3GPP TS 48.049, clause 8). No I/O."""

import struct
from collections.abc import Collection, Iterator, Set
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from adapters.cbsp.pages import PAGE_OCTETS, Page, Paged

HEADER_OCTETS = 4
SLOT_SECONDS = 1.883  # a cell sends one page in each slot
MOST_CELLS = 1000  # in one request, so that the answer's lists stay within their 16-bit lengths
MOST_BROADCASTS = 0xFFFF

Cell = int  # the location area code, then the cell identity: 16 bits each
Cells = frozenset[Cell]


class Garbled(ValueError):
    """Not CBSP."""


class Kind(IntEnum):
    """A request is answered by the next number if it is complete, and by the one after if any cell failed."""

    WRITE = 0x01
    WRITE_COMPLETE = 0x02
    WRITE_FAILURE = 0x03
    KILL = 0x04
    KILL_COMPLETE = 0x05
    KILL_FAILURE = 0x06
    STATUS = 0x0A
    STATUS_COMPLETE = 0x0B
    STATUS_FAILURE = 0x0C
    RESTART = 0x13
    FAILURE = 0x14
    ERROR = 0x15
    KEEP_ALIVE = 0x16
    KEEP_ALIVE_COMPLETE = 0x17


class Tag(IntEnum):
    CONTENT = 0x01
    OLD_SERIAL = 0x02
    NEW_SERIAL = 0x03
    CELLS = 0x04
    CATEGORY = 0x05
    PERIOD = 0x06
    BROADCASTS = 0x07
    COUNTS = 0x08
    FAILURES = 0x09
    LOADS = 0x0A
    CAUSE = 0x0B
    CODING = 0x0C
    RECOVERY = 0x0D
    IDENTIFIER = 0x0E
    CHANNEL = 0x12
    PAGES = 0x13
    BROADCAST_TYPE = 0x16
    KEEP_ALIVE_PERIOD = 0x18


_LISTS = (Tag.CELLS, Tag.COUNTS, Tag.FAILURES, Tag.LOADS)  # only these state their length
_SIZES: dict[int, int] = (
    dict.fromkeys(range(0x01, 0x19), 1)
    | dict.fromkeys((Tag.OLD_SERIAL, Tag.NEW_SERIAL, Tag.PERIOD, Tag.BROADCASTS, Tag.IDENTIFIER, 0x10), 2)
    | {Tag.CONTENT: 1 + PAGE_OCTETS, 0x11: 50}
)
BY_LAC_AND_CI, WHOLE_CONTROLLER = 1, 6
# For each way to name cells: its length, and where the location area code and the cell identity begin.
_NAMINGS = {
    0: (7, 3, 5),
    BY_LAC_AND_CI: (4, 0, 2),
    2: (2, None, 0),
    4: (5, 3, None),
    5: (2, 0, None),
    WHOLE_CONTROLLER: (0, None, None),
}
_HIGH_PRIORITY, _NORMAL = 0, 2
_BASIC_CHANNEL = 0
_COUNT_UNKNOWN = 2
_KEEP_ALIVE_SECONDS = (*range(1, 11), *range(12, 31, 2), *range(35, 121, 5))  # coded from 1 (8.2.27)


def cell(lac: int, ci: int) -> Cell:
    return lac << 16 | ci


def lac_and_ci(one: Cell) -> tuple[int, int]:
    return divmod(one, 1 << 16)


class Place(NamedTuple):
    """Cells as a controller names them. None stands for any."""

    lac: int | None
    ci: int | None

    def among(self, cells: Set[Cell]) -> set[Cell]:
        if self.lac is not None and self.ci is not None:
            return {one} if (one := cell(self.lac, self.ci)) in cells else set()
        return {one for one in cells if self.lac in (None, one >> 16) and self.ci in (None, one & 0xFFFF)}


@dataclass(frozen=True)
class Pdu:
    kind: int
    numbers: dict[int, int]  # the elements of a fixed length, by tag
    pages: list[Page]
    places: list[Place]
    failures: list[tuple[Place, int]]  # each with its cause
    counts: list[tuple[Place, int]]  # of broadcasts completed

    @property
    def subject(self) -> tuple[int | None, int | None]:
        """The identifier and serial number, which are all that ties an answer to its request."""
        numbers = self.numbers
        return numbers.get(Tag.IDENTIFIER), numbers.get(Tag.NEW_SERIAL, numbers.get(Tag.OLD_SERIAL))


def frame(kind: int, *elements: bytes) -> bytes:
    body = b"".join(elements)
    return bytes([kind]) + len(body).to_bytes(3) + body


def number(tag: Tag, value: int) -> bytes:
    return bytes([tag]) + value.to_bytes(_SIZES[tag])


def listing(tag: Tag, body: bytes) -> bytes:
    return struct.pack(">BH", tag, len(body)) + body


def period_code(slots: int, *, split: bool) -> int:
    """8.2.8 leaves four spare bits before the last four. Osmocom reads all 16 as one number."""
    return slots >> 4 << 8 | slots & 0xF if split else slots


def write(
    identifier: int,
    serial: int,
    cells: Collection[Cell],
    paged: Paged,
    *,
    period: int,
    broadcasts: int,
    urgent: bool,
    replaces: int | None = None,
) -> bytes:
    return frame(
        Kind.WRITE,
        number(Tag.IDENTIFIER, identifier),
        number(Tag.NEW_SERIAL, serial),
        b"" if replaces is None else number(Tag.OLD_SERIAL, replaces),
        _cell_list(cells),
        number(Tag.CHANNEL, _BASIC_CHANNEL),
        number(Tag.CATEGORY, _HIGH_PRIORITY if urgent else _NORMAL),
        number(Tag.PERIOD, period),
        # Zero should mean "until killed", but osmo-bsc 1.9 then sends the message only once.
        number(Tag.BROADCASTS, max(1, min(broadcasts, MOST_BROADCASTS))),
        number(Tag.PAGES, len(paged.pages)),
        number(Tag.CODING, paged.coding),
        *(bytes([Tag.CONTENT, page.length]) + page.octets for page in paged.pages),
    )


def about(kind: Kind, identifier: int, serial: int, cells: Collection[Cell]) -> bytes:
    """A KILL or a MESSAGE STATUS QUERY."""
    subject = number(Tag.IDENTIFIER, identifier), number(Tag.OLD_SERIAL, serial)
    return frame(kind, *subject, _cell_list(cells), number(Tag.CHANNEL, _BASIC_CHANNEL))


def keep_alive(seconds: float) -> bytes:
    code = 1 + sum(step < seconds for step in _KEEP_ALIVE_SECONDS[:-1])
    return frame(Kind.KEEP_ALIVE, number(Tag.KEEP_ALIVE_PERIOD, code))


def batches(cells: Collection[Cell]) -> list[Cells]:
    ordered = sorted(cells)
    return [frozenset(ordered[start : start + MOST_CELLS]) for start in range(0, len(ordered), MOST_CELLS)]


def body_length(header: bytes) -> int:
    """Raises Garbled, so that a wrong port is not waited on for megabytes."""
    length = int.from_bytes(header[1:])
    if length > len(_LISTS) << 16:
        raise Garbled(f"a message that begins {header.hex(' ')}")
    return length


def parse(octets: bytes) -> Pdu:
    """One whole message. Raises Garbled."""
    if len(octets) < HEADER_OCTETS:
        raise Garbled("a message cut short")
    pdu = Pdu(octets[0], {}, [], [], [], [])
    for tag, value in _elements(_Reader(octets[HEADER_OCTETS:])):
        entries = _Reader(value)
        if tag == Tag.CONTENT:
            pdu.pages.append(Page(value[0], value[1:]))
        elif tag == Tag.FAILURES:
            while entries.left:
                naming = entries.number(1)
                # The standard gives "all cells" one octet of filler here, and Osmocom none.
                if naming & 0xF == WHOLE_CONTROLLER and entries.left > 1:
                    entries.take(1)
                pdu.failures.append((entries.place(naming), entries.number(1)))
        elif tag == Tag.CELLS and value:
            naming = entries.number(1)
            if naming & 0xF == WHOLE_CONTROLLER:
                pdu.places.append(Place(None, None))
                continue
            while entries.left:
                pdu.places.append(entries.place(naming))
        elif tag == Tag.COUNTS and value:
            naming = entries.number(1)
            while entries.left:
                place, count, quality = entries.place(naming), entries.number(2), entries.number(1)
                pdu.counts.append((place, 0 if quality & 0xF == _COUNT_UNKNOWN else count))
        elif tag not in _LISTS:
            pdu.numbers[tag] = int.from_bytes(value)
    return pdu


def _cell_list(cells: Collection[Cell]) -> bytes:
    """Always cell by cell: some controllers take an empty list to mean all of them."""
    if not 0 < len(cells) <= MOST_CELLS:
        raise ValueError(f"a request must name from 1 to {MOST_CELLS} cells, not {len(cells)}")
    return listing(Tag.CELLS, struct.pack(f">B{len(cells)}I", BY_LAC_AND_CI, *sorted(cells)))


class _Reader:
    def __init__(self, octets: bytes) -> None:
        self._octets = octets
        self.left = len(octets)

    def take(self, size: int) -> bytes:
        if size > self.left:
            raise Garbled("an element cut short")
        start = len(self._octets) - self.left
        self.left -= size
        return self._octets[start : start + size]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def place(self, naming: int) -> Place:
        if naming & 0xF not in _NAMINGS:
            raise Garbled(f"cells named in the unknown way {naming}")
        size, *starts = _NAMINGS[naming & 0xF]
        name = self.take(size)
        return Place(*(None if at is None else int.from_bytes(name[at : at + 2]) for at in starts))


def _elements(reader: _Reader) -> Iterator[tuple[int, bytes]]:
    while reader.left:
        tag = reader.number(1)
        if tag not in _SIZES:
            return  # of a later release; its length cannot be known, and what is needed comes before it
        yield tag, reader.take(reader.number(2) if tag in _LISTS else _SIZES[tag])
