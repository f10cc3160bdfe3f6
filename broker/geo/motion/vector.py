"""Where a threat was seen and how it moves, and the flat frame in which its warning is drawn."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike
from pyproj import Geod

from broker.cap.model import Polygon
from broker.cap.rings import Points
from broker.errors import InputError

Position = tuple[float, float]  # latitude, longitude

KNOT = 1.852  # km/h
FASTEST = 300.0  # km/h, about twice the fastest squall lines
MOST_POSITIONS = 50
JITTER_KM = 5.0  # by which two looks at one storm may differ

_EARTH = Geod(ellps="WGS84")
_HOUR = timedelta(hours=1)
_MEMORY = timedelta(minutes=10)  # movement that is this much older counts 1/e as much
_LONGEST_LINE_KM = 1000.0
_LONGEST_EDGE_KM = 25.0  # CAP's edges are straight in degrees; at this length they stray by metres
_DECIMALS = 5  # about 1 m


class Fix(NamedTuple):
    """An observed position."""

    time: datetime
    latitude: float
    longitude: float


@dataclass(frozen=True)
class Motion:
    """Raises InputError. Its frame is in km from the first position: x ahead, and y to the right."""

    time: datetime  # when it was observed
    positions: tuple[Position, ...]  # several for a line of storms
    heading: float  # where it goes, in degrees clockwise from north
    speed: float  # km/h

    def __post_init__(self) -> None:
        if self.time.utcoffset() is None:
            raise InputError(f"the time {self.time.isoformat()} has no offset from UTC")
        if not 1 <= len(self.positions) <= MOST_POSITIONS:
            raise InputError(f"a threat has from 1 to {MOST_POSITIONS} positions, not {len(self.positions)}")
        for position in self.positions:
            _check_position(*position)
        if not 0 <= self.heading <= 360:
            raise InputError(f"a bearing of {self.heading:g} degrees is not from 0 to 360")
        if not 0 <= self.speed <= FASTEST:
            raise InputError(
                f"a speed of {self.speed:.0f} km/h ({self.speed / KNOT:.0f} knots) is impossible; "
                f"it must be from 0 to {FASTEST:.0f} km/h"
            )
        if (length := np.hypot(*self.line().T).max()) > _LONGEST_LINE_KM:
            raise InputError(f"its positions are {length:.0f} km apart, too far to be one threat")

    def travelled(self, time: datetime) -> float:
        return self.speed * ((time - self.time) / _HOUR)

    def line(self) -> Points:
        """The observed positions, in the frame."""
        return self.to_frame(*np.array(self.positions).T)

    def at(self, time: datetime) -> tuple[Position, ...]:
        """Where it is expected to be."""
        places = self.to_earth(self.line() + np.array([self.travelled(time), 0]))
        return tuple((north, east) for north, east in places.tolist())

    def lead_km(self, places: Points) -> Points:
        """How far each place in the frame lay ahead of the threat when it was observed."""
        line = self.line()
        line = line[np.argsort(line[:, 1])]
        ahead: Points = places[:, 0] - np.interp(places[:, 1], line[:, 1], line[:, 0])
        return ahead

    def arrivals(self, latitudes: ArrayLike, longitudes: ArrayLike) -> list[datetime | None]:
        """When it draws level with each place. None if it will not within a day, or had when observed."""
        ahead = self.lead_km(self.to_frame(latitudes, longitudes)).tolist()
        return [self.time + km / self.speed * _HOUR if 0 < km < 24 * self.speed else None for km in ahead]

    def to_frame(self, latitudes: ArrayLike, longitudes: ArrayLike) -> Points:
        north, east = np.asarray(latitudes, np.float64), np.asarray(longitudes, np.float64)
        bearings, _, metres = _EARTH.inv(*self._origin(len(north)), east.tolist(), north.tolist())
        turn, km = np.radians(np.asarray(bearings) - self.heading), np.asarray(metres) / 1000
        return np.column_stack([km * np.cos(turn), km * np.sin(turn)])

    def to_earth(self, places: Points) -> Points:
        """Rows of latitude and longitude."""
        bearings = self.heading + np.degrees(np.arctan2(places[:, 1], places[:, 0]))
        metres = np.hypot(*places.T) * 1000
        east, north, _ = _EARTH.fwd(*self._origin(len(places)), bearings.tolist(), metres.tolist())
        return np.column_stack([north, east]).round(_DECIMALS)

    def rings(self, shape: shapely.Geometry) -> tuple[Polygon, ...]:
        """A shape in the frame as CAP polygons, which have no holes."""
        parts = shapely.get_parts(shapely.segmentize(shape, _LONGEST_EDGE_KM))
        outlines = (shapely.get_coordinates(part.exterior) for part in parts if part.area > 0.01)
        return tuple(Polygon(self.to_earth(outline)) for outline in outlines)

    def shape(self, rings: Iterable[ArrayLike]) -> shapely.Geometry:
        """Rings of latitude and longitude as one shape in the frame."""
        outlines = (self.to_frame(*np.asarray(ring).T) for ring in rings)
        return shapely.union_all([shapely.make_valid(shapely.Polygon(outline)) for outline in outlines])

    def _origin(self, count: int) -> tuple[list[float], list[float]]:
        north, east = self.positions[0]
        return [east] * count, [north] * count


def motion_from(fixes: Iterable[Fix]) -> Motion:
    """The average of past movement, weighted toward the recent, at the latest fix. Raises InputError.

    Fixes may be out of order and unevenly spaced. One alone stands still.
    """
    ordered = sorted({fix.time: fix for fix in fixes}.values())
    if not ordered:
        raise InputError("there is no position to take a motion from")
    for fix in ordered:
        _check_position(fix.latitude, fix.longitude)
    last = ordered[-1]
    north = east = weights = 0.0
    for start, end in pairwise(ordered):
        _, back, metres = _EARTH.inv(start.longitude, start.latitude, end.longitude, end.latitude)
        km, hours = metres / 1000, (end.time - start.time) / _HOUR
        if not is_possible(km, end.time - start.time):
            raise InputError(
                f"from {start.time.isoformat()} to {end.time.isoformat()} it moves {km:.0f} km, "
                f"and a speed of {km / hours:.0f} km/h is impossible"
            )
        weight = math.exp((end.time - last.time) / _MEMORY) - math.exp((start.time - last.time) / _MEMORY)
        north -= weight * km / hours * math.cos(math.radians(back))
        east -= weight * km / hours * math.sin(math.radians(back))
        weights += weight
    speed = math.hypot(north, east) / weights if weights else 0.0
    heading = math.degrees(math.atan2(east, north)) % 360 if speed else 0.0
    return Motion(last.time, ((last.latitude, last.longitude),), heading, speed)


def is_possible(km: float, time: timedelta) -> bool:
    """Says whether one threat can be seen at two places this far apart, with this time between."""
    return km - JITTER_KM <= FASTEST * (time / _HOUR)


def _check_position(latitude: float, longitude: float) -> None:
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise InputError(f"{latitude:g},{longitude:g} is not a latitude within 90 and a longitude within 180")
