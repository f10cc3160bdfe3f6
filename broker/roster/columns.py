"""The roster's columns, and the way that a cell holds several geocodes."""

import re
from typing import Any

from broker.roster.model import Geocodes
from broker.store.roster.areas import fold_geocode
from broker.store.tables.roster import DEVICE_COLUMNS
from broker.tables.columns import COMMUNITY, Column
from broker.tables.numbers import Number
from broker.tables.positions import LATITUDE, LONGITUDE
from broker.tables.values import quoted, short_text, text, without_decimals

_BARE = r'[^\s=,;"]+'
_GEOCODE = re.compile(rf'("[^"]+"|{_BARE}) ?= ?("[^"]+"|{_BARE})(?:[ ,;]+|$)')


def read_geocodes(cell: str) -> Geocodes:
    written = text(cell)
    found: dict[str, tuple[str, str]] = {}
    start = 0
    while start < len(written):
        geocode = _GEOCODE.match(written, start)
        scheme, code = (part.strip('" ') for part in geocode.groups()) if geocode else ("", "")
        if not (geocode and scheme and code):
            raise ValueError(
                f"{quoted(written[start:])} is not NAME=value; "
                'split several by spaces, and put quotes round a value with a space: area="Two Words"'
            )
        found.setdefault(fold_geocode(scheme, code), (scheme, code))
        start = geocode.end()
    return frozenset(found.values())


def write_geocodes(geocodes: Geocodes) -> str:
    return " ".join(
        "=".join(part if re.fullmatch(_BARE, part) else f'"{part}"' for part in geocode)
        for geocode in sorted(geocodes)
    )


def _address(cell: str) -> str:
    return text(without_decimals(cell))


_PHONE = ("phone", "phone number", "phone no", "telephone", "tel", "mobile", "mobile number", "mobile no")

CHANNEL = Column("channel", short_text, required=True, may_be_empty=True)
ADDRESS = Column("address", _address, (*_PHONE, "msisdn", "url"), required=True, may_be_empty=True)
OF_DEVICE = {name: Column(name, its.parse, its.aliases) for name, its in DEVICE_COLUMNS.items()}
GEOCODES = Column("geocodes", read_geocodes, ("geocode",))
POPULATION = Column("population", Number(0, 2_000_000_000, whole=True), ("pop",))
ALLY = Column("ally", short_text)
SAFE_PLACE = Column("safe_place", short_text, ("shelter", "evacuation centre", "evacuation center"))

COLUMNS: tuple[Column[Any], ...] = (
    *(COMMUNITY, LATITUDE, LONGITUDE, CHANNEL, ADDRESS),
    *OF_DEVICE.values(),
    *(GEOCODES, POPULATION, ALLY, SAFE_PLACE),
)
