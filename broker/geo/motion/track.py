"""The ground that a threat was observed to go past, which alone may be called clear (rule 9)."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely.affinity import translate

from broker.cap.model import Polygon
from broker.cap.rings import Points
from broker.geo.motion.vector import JITTER_KM, Motion, Position, is_possible
from broker.geo.polygons import without_holes

Ring = tuple[Position, ...]

_STRAIGHT_DEGREES = 30.0
_CLOSE_KM = 5.0  # to each side of the track, in ground that the path has turned away from
_OVERLAP_KM = 0.5  # past each end of a leg, so that a place where the threat was seen is on the track
_REMEMBERED_KM = 400.0  # from the threat, so that a long track does not make each message longer
_TOLERANCE_KM = 0.05
_SLIVER_KM2 = 0.05


@dataclass(frozen=True)
class Track:
    """Holds what the observations so far have shown. A leg is the way from one observation to the next."""

    swept: tuple[Ring, ...] = ()  # warned ground that the threat has drawn level with
    turned_from: Ring = ()  # around all that had been warned when the path last turned
    bearing: float | None = None  # the heading since that turn; None until a correction has set it

    def turn(self, old: Motion, new: Motion) -> float:
        """Gives the degrees by which the heading changes. A threat that has stalled keeps the one it had."""
        before = old.heading if old.speed else self.bearing
        return _angle(before, new.heading) if before is not None and new.speed else 0.0

    def followed(self, old: Motion, new: Motion, trail: Ring, width: float) -> "Track":
        """Adds the leg from `old` to `new`. `trail` goes round all the ground that has been warned.

        A straight leg sweeps `width` km to each side. But after a turn, a place that the threat was heading
        for is soon level with it without ever being reached, so there a leg sweeps only what is close.
        """
        bearing = old.heading if self.bearing is None and old.speed else self.bearing
        frame = old if bearing is None else replace(old, heading=bearing)
        start, end = frame.line(), frame.to_frame(*np.array(new.positions).T)
        leg = end.mean(axis=0) - start.mean(axis=0)
        km = float(np.hypot(*leg))
        # A jump that no threat could make mends a position, and shows nothing of the ground between.
        travelled = new.time > old.time and is_possible(km, new.time - old.time)
        straight = bearing is not None and (_keeps_ahead(leg) if travelled else km <= JITTER_KM)
        swept = self.swept
        if travelled and km and trail:
            ground = _swept_by(start, end, _close_to(leg))
            if straight and leg[0] > 0:
                wide = _swept_by(start, end, np.array([[0, -1], [0, 1], [-1, -1], [-1, 1]]) * width)
                turned_from = frame.shape([self.turned_from] if self.turned_from else [])
                ground = shapely.union(ground, shapely.difference(wide, turned_from))
            near = shapely.Point(end[0]).buffer(_REMEMBERED_KM, quad_segs=2)
            ground = shapely.union(shapely.intersection(ground, frame.shape([trail])), frame.shape(swept))
            swept = _stored(frame, shapely.intersection(ground, near))
        if straight and bearing is not None and not (new.speed and _turns(bearing, new.heading)):
            return Track(swept, self.turned_from, bearing)
        return Track(swept, trail, new.heading if new.speed else bearing)

    def without(self, motion: Motion, ground: shapely.Geometry) -> "Track":
        """Forgets some ground, given in the motion's frame, which the threat must then pass anew."""
        swept = motion.shape(self.swept)
        if not shapely.intersects(swept, ground):
            return self
        return replace(self, swept=_stored(motion, shapely.difference(swept, ground)))


def rings_within(motion: Motion, shape: shapely.Geometry) -> tuple[Polygon, ...]:
    """Writes a shape as CAP polygons with no hole filled, since a track can go round a place."""
    return tuple(ring for piece in without_holes(shape, _SLIVER_KM2) for ring in motion.rings(piece))


def _stored(motion: Motion, shape: shapely.Geometry) -> tuple[Ring, ...]:
    rings = rings_within(motion, shapely.simplify(shape, _TOLERANCE_KM))
    return tuple(tuple((north, east) for north, east in one.ring.tolist()) for one in rings)


def _angle(one: float, other: float) -> float:
    return abs((other - one + 180) % 360 - 180)


def _turns(bearing: float, heading: float) -> bool:
    return _angle(bearing, heading) > _STRAIGHT_DEGREES


def _keeps_ahead(leg: Points) -> bool:
    ahead, aside = leg.tolist()
    wobbles = abs(aside) <= JITTER_KM and ahead >= -JITTER_KM
    return wobbles or not _turns(0, float(np.degrees(np.arctan2(aside, ahead))))


def _close_to(leg: Points) -> Points:
    """Gives the corners of a thin bar that lies across a leg."""
    along = leg / np.hypot(*leg)
    across = np.array([-along[1], along[0]])
    return np.array([along * _OVERLAP_KM * x + across * _CLOSE_KM * y for x in (-1, 1) for y in (-1, 1)])


def _swept_by(start: Points, end: Points, corners: Points) -> shapely.Geometry:
    """Drags a shape along a leg. Of a line of storms, only the length that both observations show counts."""
    x, y = (end.mean(axis=0) - start.mean(axis=0)).tolist()
    first, last = (
        shapely.MultiPoint((line[:, np.newaxis] + corners).reshape(-1, 2)) for line in (start, end)
    )
    return (first | translate(first, x, y)).convex_hull & (last | translate(last, -x, -y)).convex_hull
