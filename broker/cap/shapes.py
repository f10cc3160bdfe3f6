"""Reads polygons and circles, with repairs that never make an area smaller."""

import math

import numpy as np
import shapely
from lxml.etree import _Element

from broker.cap.codes import RefusalError, quoted
from broker.cap.coordinates import circle_numbers, polygon_numbers
from broker.cap.elements import Elements
from broker.cap.model import Circle, Polygon
from broker.cap.rings import Points, enclosed, flattened, is_simple, is_tangled

Notes = list[tuple[str, str]]  # findings' codes and messages

_FORMAT = ("shape-format", "has stray brackets, spaces or commas, which were ignored")
_SWAPPED = ("swapped-coordinates", "has a latitude past 90, so it was read as longitude,latitude")
_WRAPPED = ("longitude-past-180", "has a longitude past 180, which was read as going on round the earth")
_OFF_THE_EARTH = "has a point that is not on the earth"


class _UnusableError(Exception):
    """Why a shape must be dropped."""


class Shapes:
    """The shapes of one message, and the count of their points."""

    def __init__(self, elements: Elements, max_points: int) -> None:
        self.dropped = 0
        self._elements = elements
        self._max_points = max_points
        self.points = 0
        # Each language of an alert repeats the same polygons.
        self._seen: dict[str, tuple[Polygon, Notes, int]] = {}

    def polygons(self, elements: list[_Element]) -> tuple[Polygon, ...]:
        polygons = []
        for element in elements:
            if text := self._elements.optional([element]):
                try:
                    _check_plain(element)
                    polygons.append(self._polygon(element, text))
                except _UnusableError as cause:
                    self._drop(element, text, cause)
        return tuple(polygons)

    def circles(self, elements: list[_Element]) -> tuple[Circle, ...]:
        circles = []
        for element in elements:
            if text := self._elements.optional([element]):
                self._count(element, 1)
                notes: Notes = []
                try:
                    _check_plain(element)
                    circles.append(_circle(text, notes))
                except _UnusableError as cause:
                    self._drop(element, text, cause)
                else:
                    self._note(element, notes)
        return tuple(circles)

    def take(self, points: int) -> bool:
        """Count points that were read before, unless they would pass the limit."""
        if fits := self.points + points <= self._max_points:
            self.points += points
        return fits

    def _polygon(self, element: _Element, text: str) -> Polygon:
        if seen := self._seen.get(text):
            polygon, notes, points = seen
            self._count(element, points)
        else:
            try:
                ring, proper = polygon_numbers(text)
            except ValueError:
                raise _UnusableError("is not a list of latitude,longitude pairs") from None
            self._count(element, len(ring))
            notes = [] if proper else [_FORMAT]
            polygon = Polygon(_repaired(ring, notes))
            polygon.ring.flags.writeable = False
            self._seen[text] = polygon, notes, len(ring)
        self._note(element, notes)
        return polygon

    def _count(self, element: _Element, points: int) -> None:
        self.points += points
        if self.points > self._max_points:
            message = f"the areas have more than the limit of {self._max_points:,} points; simplify them"
            raise RefusalError("too-many-points", element.sourceline, message)

    def _note(self, element: _Element, notes: Notes) -> None:
        for code, message in notes:
            self._elements.note(code, element, message)

    def _drop(self, element: _Element, text: str, cause: Exception) -> None:
        self.dropped += 1
        self._elements.note("dropped-shape", element, f"{quoted(text)} {cause}, and was dropped")


def _check_plain(element: _Element) -> None:
    if len(element):
        raise _UnusableError("is in a form of its own, whose order of axes is unknown")


def _circle(text: str, notes: Notes) -> Circle:
    try:
        latitude, longitude, radius, proper = circle_numbers(text)
    except ValueError:
        raise _UnusableError("is not latitude,longitude and a radius in kilometres") from None
    if not proper:
        notes.append(_FORMAT)
    if abs(latitude) > 90:
        latitude, longitude = longitude, latitude
        notes.append(_SWAPPED)
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise _UnusableError(_OFF_THE_EARTH)
    if abs(longitude) > 180:
        longitude -= math.copysign(360, longitude)
        notes.append(_WRAPPED)
    if not 0 <= radius < math.inf:
        raise _UnusableError("has an impossible radius")
    if radius == 0:
        notes.append(("zero-radius", "has no radius, so it marks a point and covers nobody"))
    return Circle(latitude, longitude, radius)


def _repaired(ring: Points, notes: Notes) -> Points:
    if len(ring) < 3:
        raise _UnusableError("has too few points to enclose anything")
    if ring[0].tolist() != ring[-1].tolist():
        ring = np.vstack([ring, ring[:1]])
        notes.append(("open-ring", "does not end at its first point, and was closed"))
    if np.abs(ring).max() <= 90:
        points = ring  # neither the range nor the 180th meridian is in question, and axis order is moot
    else:
        ring, points = _placed(ring, notes)
    if not is_tangled(points) and is_simple(points):
        return ring
    ground = enclosed(points)
    if ground is None:
        notes.append(
            ("tangled-ring", "is too intricate to check for crossings; it covers all it winds round")
        )
    elif shapely.is_empty(ground):
        raise _UnusableError("encloses nothing")
    else:
        notes.append(("self-crossing-ring", "crosses or touches itself; it covers all that it encloses"))
    return ring


def _placed(ring: Points, notes: Notes) -> tuple[Points, Points]:
    """The ring within the earth's ranges, and its points on a flat map."""
    (south, west), (north, east) = ring.min(axis=0).tolist(), ring.max(axis=0).tolist()
    if south < -90 or north > 90:
        ring, south, west, north, east = ring[:, ::-1].copy(), west, south, east, north
        notes.append(_SWAPPED)
    if south < -90 or north > 90 or west < -360 or east > 360:
        raise _UnusableError(_OFF_THE_EARTH)
    if west < -180 or east > 180:
        ring = _wrapped(ring)
        notes.append(_WRAPPED)
    elif east - west <= 180:
        return ring, ring
    points = flattened(ring)
    if np.abs(points[:, 0]).max() > 180:
        notes.append(("crosses-180", "was read as crossing the 180th meridian, each edge the short way"))
    return ring, points


def _wrapped(ring: Points) -> Points:
    # Once wrapped, an edge goes the short way. One from 10 to 200 means the long way, so it is halved
    # first; one from 350 to 10 does not.
    lengths = np.abs(np.diff(ring[:, 1]))
    long = np.flatnonzero((lengths >= 180) & (lengths < 270))
    ring = np.insert(ring, long + 1, (ring[long] + ring[long + 1]) / 2, axis=0)
    past = np.abs(ring[:, 1]) > 180
    ring[past, 1] -= np.copysign(360, ring[past, 1])
    return ring
