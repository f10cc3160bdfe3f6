"""False alarm time, on a 1 km grid that is laid only where there are warnings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely
from pyproj import Geod

from broker.scoring.lead_time.spells import Floats, Spell
from broker.scoring.lead_time.track import Track

_EARTH = Geod(ellps="WGS84")
_TILE = 32  # km
_CENTRES = np.mgrid[:_TILE, :_TILE].reshape(2, -1) + 0.5
_REACH = math.sqrt(0.5)  # km from a cell's centre to its corner


@dataclass(frozen=True)
class FalseAlarms:
    mean: float | None  # minutes; None if no place was warned in vain
    area_km2: int


class _Plane:
    """Kilometres from the track's start, with x along the track, so that its bearing changes no figure."""

    def __init__(self, track: Track) -> None:
        self._origin = float(track.longitudes[0]), float(track.latitudes[0])
        self._bearing = _EARTH.inv(*self._origin, track.longitudes[-1], track.latitudes[-1])[0]

    def xy(self, latitudes: Floats, longitudes: Floats) -> Floats:
        bearings, _, metres = _EARTH.inv(*self._origins(len(latitudes)), longitudes, latitudes)
        angles = np.radians(bearings - self._bearing)
        return np.column_stack((np.cos(angles) * metres / 1000, np.sin(angles) * metres / 1000))

    def degrees(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        bearings = np.degrees(np.arctan2(y, x)) + self._bearing
        longitudes, latitudes, _ = _EARTH.fwd(*self._origins(len(x)), bearings, np.hypot(x, y) * 1000)
        return latitudes, longitudes

    def tiles_under(self, spell: Spell) -> Iterator[tuple[int, int]]:
        for part in shapely.get_parts(spell.regions[0].geometry):
            # A long edge that is straight in degrees bends on this plane.
            longitudes, latitudes = shapely.get_coordinates(shapely.segmentize(part, 0.5)).T
            points = self.xy(latitudes, longitudes)
            low, high = (points.min(axis=0) - 1) // _TILE, (points.max(axis=0) + 1) // _TILE
            yield from product(range(int(low[0]), int(high[0]) + 1), range(int(low[1]), int(high[1]) + 1))

    def _origins(self, count: int) -> tuple[Floats, Floats]:
        return np.full(count, self._origin[0]), np.full(count, self._origin[1])


def false_alarms(track: Track, spells: Sequence[Spell]) -> FalseAlarms:
    plane = _Plane(track)
    tiles: dict[tuple[int, int], list[Spell]] = {}
    for spell in sorted(spells, key=lambda spell: spell.start):
        for tile in set(plane.tiles_under(spell)):
            tiles.setdefault(tile, []).append(spell)
    path = _tornado_path(track, plane)
    total, cells = 0.0, 0
    for (column, row), over_it in tiles.items():
        x, y = _CENTRES[0] + column * _TILE, _CENTRES[1] + row * _TILE
        spared = ~shapely.dwithin(path, shapely.points(x, y), _REACH)
        minutes = _minutes_warned(over_it, *plane.degrees(x[spared], y[spared]))
        total += float(minutes.sum())
        cells += int(np.count_nonzero(minutes))
    return FalseAlarms(total / cells if cells else None, cells)


def _tornado_path(track: Track, plane: _Plane) -> shapely.Geometry:
    points = plane.xy(track.latitudes, track.longitudes)
    runs = [points[run] for run in track.touchdowns()]
    path = shapely.GeometryCollection(
        [shapely.LineString(run) if np.ptp(run, axis=0).any() else shapely.Point(run[0]) for run in runs]
    )
    shapely.prepare(path)
    return path


def _minutes_warned(spells: Sequence[Spell], latitudes: Floats, longitudes: Floats) -> Floats:
    """The spells come in order of their starts. Time under two at once counts once."""
    minutes, until = np.zeros(len(latitudes)), np.full(len(latitudes), -np.inf)
    for spell in spells:
        added = spell.covers(latitudes, longitudes) & (until < spell.end)
        minutes[added] += spell.end - np.maximum(until[added], spell.start)
        until[added] = spell.end
    return minutes
