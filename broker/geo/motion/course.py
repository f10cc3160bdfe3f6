"""A live moving warning: its bands, the ground that it has passed, and the margins that stop flapping."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import shapely

from broker.errors import InputError
from broker.geo.motion.forecast import FRONT_KM, REAR_KM, Forecast, ahead_of
from broker.geo.motion.track import Ring, Track
from broker.geo.motion.vector import Fix

# So that where a threat is observed every 10 minutes, people hear one all-clear and not first "ended".
AWAITS_OBSERVATION = timedelta(minutes=15)
MOST_BANDS = 5

_WIDEST = 5.0
_KEPT_FIXES = 12
_TRAIL_TOLERANCE_KM = 0.2
_LEVEL_KM = 1.0  # ground this little ahead of the threat is level with it
_NO_TRACK = Track()


@dataclass(frozen=True)
class Course:
    """All that a person decided. Shapes are in the motion's frame. Raises InputError."""

    forecast: Forecast
    scales: tuple[float, ...] = (1.0,)  # of its nested bands, the core first
    seen: tuple[Fix, ...] = ()  # the latest observations
    trail: Ring = ()  # around what earlier decisions warned
    given: tuple[Ring, ...] = ()  # the area of an alert that it was taken from
    given_until: datetime | None = None
    extended: bool = True  # False while it must stay within that area and time
    track: Track = _NO_TRACK

    def __post_init__(self) -> None:
        scales = self.scales
        if not (1 <= len(scales) <= MOST_BANDS and scales[0] == 1 and scales[-1] <= _WIDEST):
            raise InputError(f"bands: there may be {MOST_BANDS} in all, up to {_WIDEST:g} times the core")
        if list(scales) != sorted(set(scales)):
            raise InputError("bands: each must be wider than the one before, and the core's scale is 1")
        if not (self.extended or (self.given and self.given_until)):
            raise InputError("a warning that is not extended needs the area and time that it was given")

    @property
    def ends(self) -> datetime:
        given_until = self.given_until or self.forecast.ends
        return max(given_until, self.forecast.ends) if self.extended else given_until

    def persists(self, time: datetime) -> bool:
        return self.extended and time < self.forecast.stops

    @property
    def observed_rear(self) -> float:
        return self.forecast.observed_rear(self.scales[-1])

    def band(self, number: int, time: datetime) -> shapely.Geometry:
        """What a band warns, the core being 0. Growth never takes it back over what was seen to be passed."""
        scale = self.scales[number]
        own = self.forecast.shape(time, scale) if self.extended else shapely.Polygon()
        given = shapely.intersection(self._given(time), ahead_of(self.forecast.rear(time, scale)))
        return shapely.intersection(shapely.union(own, given), ahead_of(self.observed_rear))

    def passed(self) -> shapely.Geometry:
        """Gives the warned ground that the observed track has gone past, and that is now behind the rear."""
        if not self.track.swept:
            return shapely.Polygon()
        return shapely.difference(self.forecast.motion.shape(self.track.swept), ahead_of(self.observed_rear))

    def holds(self, time: datetime) -> shapely.Geometry:
        """Where a warning that has been given still stands, though the polygon may have left.

        Each decision shrinks the boxes and each observation shifts them, so edges wobble by kilometres.
        """
        if time >= self.ends:
            return shapely.Polygon()
        forecast, widest = self.forecast, self.scales[-1]
        reach = [self._given(time)]
        if self.extended:
            shapes = [forecast.shape(when, widest) for when in (forecast.decided, forecast.stops)]
            reach.append(_around(*shapes, shapely.MultiPoint(forecast.motion.line())))
        waited = self.observed_rear + max(0.0, forecast.motion.travelled(time - AWAITS_OBSERVATION))
        wide = shapely.buffer(
            shapely.union_all(reach), FRONT_KM * widest, join_style="mitre", mitre_limit=1.5
        )
        return shapely.intersection(wide, ahead_of(min(waited, forecast.rear(time, widest))))

    def approached(self, time: datetime) -> shapely.Geometry:
        """Where a place that has been let go must be warned anew: well clear of the rear edge."""
        motion = self.forecast.motion
        threat = float(motion.line()[:, 0].min()) + motion.travelled(time)
        edge = ahead_of(threat - REAR_KM / 2) if motion.speed else ahead_of(self.observed_rear)
        return shapely.intersection(self.band(-1, time), edge)

    def corrected(self, forecast: Forecast, *fixes: Fix) -> "Course":
        """After a new decision. It remembers what has been seen, and the ground warned and passed so far."""
        old, widest = self.forecast, self.scales[-1]
        times = (old.decided, min(forecast.decided, old.stops)) if self.extended else ()
        earlier = old.motion.shape([*self.given, *([self.trail] if self.trail else [])])
        swept = _around(earlier, *(old.shape(time, widest) for time in times))
        outline = old.motion.rings(shapely.simplify(swept, _TRAIL_TOLERANCE_KM))
        trail = tuple((north, east) for one in outline for north, east in one.ring.tolist())
        seen = sorted({fix.time: fix for fix in (*self.seen, *fixes)}.values())[-_KEPT_FIXES:]
        motion = forecast.motion
        track = self.track.followed(old.motion, motion, trail, old.width(forecast.decided, widest))
        new = replace(self, forecast=forecast, seen=tuple(seen), trail=trail, track=track)
        if not (motion.speed and track.swept):
            return new
        # To have passed a place once says nothing when the threat is heading for it again.
        ahead = ahead_of(float(motion.line()[:, 0].max()) + _LEVEL_KM)
        return replace(
            new, track=track.without(motion, shapely.intersection(ahead, new.holds(forecast.decided)))
        )

    def _given(self, time: datetime) -> shapely.Geometry:
        if self.given_until is None or time >= self.given_until:
            return shapely.Polygon()
        return self.forecast.motion.shape(self.given)


def _around(*shapes: shapely.Geometry) -> shapely.Geometry:
    return shapely.convex_hull(shapely.GeometryCollection(shapes))
