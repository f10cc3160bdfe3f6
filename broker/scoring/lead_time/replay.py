"""The warnings that a forecaster would have issued along a track, drawn as the live hub draws them."""

from collections.abc import Iterator
from datetime import datetime

from broker.geo.area import Region
from broker.geo.motion import PERSIST_LAPSES, Fix, Forecast, Motion, motion_from
from broker.geo.polygons import Patch
from broker.scoring.lead_time.modes import Mode
from broker.scoring.lead_time.spells import Spell
from broker.scoring.lead_time.track import MINUTE, Track

_DECISIONS = 10  # minutes apart
_HISTORY = 60  # minutes; what is older has almost no weight in the motion


def replayed(track: Track, mode: Mode, duration: int, reissue: int) -> list[Spell]:
    """Periods are in minutes. Nothing is issued at the last row, where it would warn for no time."""
    issues = range(0, track.last_minute, reissue)
    if mode is Mode.STATIC:
        return [spell for issued in issues for spell in _static(track, issued, duration, reissue)]
    return list(_moving(track, duration, persist_off=issues[-1]))


def _static(track: Track, issued: int, duration: int, reissue: int) -> Iterator[Spell]:
    end = min(issued + duration, issued + reissue, track.last_minute)
    regions: tuple[Region, ...] = ()
    for minute in range(issued, end, _DECISIONS):
        now = track.time_at(minute)
        if fresh := _region(Forecast(_motion(track, minute), now, duration * MINUTE, stops=now), now):
            regions += (fresh,)
            yield Spell(minute, min(minute + _DECISIONS, end), regions, warning=issued)


def _moving(track: Track, duration: int, persist_off: int) -> Iterator[Spell]:
    for decision in range(0, track.last_minute, _DECISIONS):
        decided = track.time_at(decision)
        stops = min(decided + PERSIST_LAPSES, track.time_at(persist_off))
        forecast = Forecast(_motion(track, decision), decided, duration * MINUTE, stops)
        for minute in range(decision, min(decision + _DECISIONS, track.last_minute)):
            if region := _region(forecast, track.time_at(minute)):
                yield Spell(minute, minute + 1, (region,))


def _motion(track: Track, minute: int) -> Motion:
    """From the past alone. The first row has none, so its motion is that of the minutes that follow."""
    seen = range(max(0, minute - _HISTORY), minute + 1) if minute else range(_DECISIONS + 1)
    fixes = [
        Fix(track.time_at(each), float(track.latitudes[each]), float(track.longitudes[each]))
        for each in seen
        if each <= track.last_minute
    ]
    if minute:
        return motion_from(fixes)
    # Run backward, so that the earliest movement weighs most and the bearing is the one at the first row.
    back = motion_from(fix._replace(time=track.start - (fix.time - track.start)) for fix in fixes)
    return Motion(back.time, back.positions, (back.heading + 180) % 360, back.speed)


def _region(forecast: Forecast, time: datetime) -> Region | None:
    polygon = forecast.polygon(time)
    return None if polygon is None else Region([Patch(polygon)])
