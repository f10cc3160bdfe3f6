"""The latitude and longitude columns, and positions that look swapped."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from broker.tables.columns import Column
from broker.tables.numbers import Number
from broker.tables.values import quoted

Position = tuple[float, float]  # latitude, longitude

KM_A_DEGREE = 111.195
_SETTLED = (-60, 79)  # the latitudes between which villages lie
_FAR_KM = 300
_CERTAINLY_FAR_KM = 2000

_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"([-+NSEW]?)\s*{_PART}\s*(?:[°º˚]\s*(?:{_PART}\s*['′’]\s*(?:{_PART}\s*(?:[\"″”]|'')\s*)?)?)?([NSEW]?)"
)
_SWAPPED = "latitude and longitude look swapped"


@dataclass(frozen=True)
class _Degrees(Number):
    """Also reads `6.05 N` and `6°03'00"N`."""

    hemispheres: str = ""  # the positive one first

    def _read(self, cell: str) -> float:
        found = _DEGREES.fullmatch(cell.upper())
        if not found or (found[1] and found[5]):
            return super()._read(cell)
        side = found[1] or found[5]
        if side.isalpha() and side not in self.hemispheres:
            raise ValueError(f"{quoted(cell)} has {side} for its hemisphere; {_SWAPPED}")
        degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.group(2, 3, 4))
        if max(minutes, seconds) >= 60:
            raise ValueError(f"{quoted(cell)} has 60 or more minutes or seconds")
        value = degrees + minutes / 60 + seconds / 3600
        return -value if side in ("-", self.hemispheres[1]) else value

    def _out_of_range(self, cell: str, value: float) -> str:
        fault = super()._out_of_range(cell, value)
        return f"{fault}; {_SWAPPED}" if abs(value) <= 180 else fault


LATITUDE = Column("latitude", _Degrees(-90, 90, hemispheres="NS"), ("lat",), required=True)
LONGITUDE = Column("longitude", _Degrees(-180, 180, hemispheres="EW"), ("lon", "lng", "long"), required=True)


def km_between(one: Position, other: Position) -> float:
    """On a sphere, which is near enough to check a table by."""
    north, east = math.radians(other[0] - one[0]), math.radians(other[1] - one[1])
    narrowing = math.cos(math.radians(one[0])) * math.cos(math.radians(other[0]))
    haversine = math.sin(north / 2) ** 2 + narrowing * math.sin(east / 2) ** 2
    return math.degrees(2 * math.asin(min(1, math.sqrt(haversine)))) * KM_A_DEGREE


@dataclass(frozen=True)
class Swap:
    index: int
    reason: str
    certain: bool  # enough to refuse the row


def swaps(positions: Sequence[Position]) -> Iterator[Swap]:
    """Positions of settled places that would make more sense the other way round."""
    south, north = _SETTLED
    settled = sorted(position for position in positions if south <= position[0] <= north)
    for index, (latitude, longitude) in enumerate(positions):
        said = f"{_SWAPPED}: {latitude:g}, {longitude:g} is"
        if not south <= latitude <= north:
            if south <= longitude <= north:
                yield Swap(index, f"{said} in the polar ice", certain=True)
        elif len(settled) >= 3 and abs(longitude) <= 90:
            middle = settled[len(settled) // 2]
            away = km_between((latitude, longitude), middle)
            if away > _FAR_KM and km_between((longitude, latitude), middle) < away / 4:
                yield Swap(index, f"{said} {away:.0f} km from the others", away > _CERTAINLY_FAR_KM)
