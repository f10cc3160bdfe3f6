"""From an operator's order to a course and its words. No I/O. Everything here raises InputError."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import shapely

from broker.cap.model import Alert, Area, Info, NamedValue, Scope, Urgency
from broker.cap.threat import Threat
from broker.channel.phrases import Phrasebook
from broker.durations import format_duration
from broker.errors import InputError
from broker.geo.area import region_of
from broker.geo.motion import PERSIST_LAPSES, Fix, Forecast, Motion, motion_from, read_description
from broker.geo.motion.course import Course
from broker.geo.motion.description import NAME
from broker.motion.orders import DURATION, USUAL_BANDS, Band, Correction, Start
from broker.relay.moving.marks import BAND, PROBABILITY, parameter

_OLDEST = timedelta(hours=1)  # observation to extrapolate from
_CLOCKS_DIFFER = timedelta(minutes=2)
_MOST_GIVEN_POINTS = 2000
_SHARPEST_TURN = 90  # degrees; more must be confirmed (rule 9)


def started(order: Start, now: datetime, phrasebook: Phrasebook | None = None) -> tuple[Course, list[Info]]:
    observed = _observed(order, (), now)
    if observed is None:
        raise InputError("positions: say where the threat is")
    motion, fix = observed
    outer = USUAL_BANDS if order.bands == "usual" else order.bands
    core = Band(scale=1, severity=order.severity, certainty=order.certainty, probability=order.probability)
    bands = (core, *outer)
    forecast = Forecast(
        motion, now, order.duration or DURATION, now + PERSIST_LAPSES * (order.persist is not False)
    )
    return Course(forecast, tuple(band.scale for band in bands), (fix,)), _graded(
        order, bands, phrasebook or Phrasebook()
    )


def corrected(course: Course, order: Correction, now: datetime) -> Course:
    old = course.forecast
    observed = _observed(order, course.seen, now)
    motion, fixes = (observed[0], [observed[1]]) if observed else (old.motion, [])
    if motion.time < old.motion.time:
        raise InputError("observed_at: a later observation has been given already")
    if not order.confirm_turn and (turn := _sharp_turn(course, motion)):
        raise InputError(
            f"confirm_turn: {turn}, so the warning goes on as it was. Check the position and the heading. "
            'If they are right, give them again and confirm the turn: tick "Confirm a sharp turn" in the '
            'console, add --confirm-turn to the command, or send "confirm_turn": true.'
        )
    persist = course.persists(now) if order.persist is None else order.persist
    forecast = Forecast(
        motion, now, order.duration or old.duration, now + PERSIST_LAPSES if persist else min(old.stops, now)
    )
    new = course.corrected(forecast, *fixes)
    return replace(new, extended=course.extended or persist)


def adopted(
    alert: Alert, until: datetime, now: datetime, duration: timedelta | None, persist: bool
) -> tuple[Course, list[Info]]:
    """Without `persist` it keeps to the alert's own area and time, and only its rear moves."""
    infos = [info for info in alert.infos if info.is_warning]
    if not (text := next(filter(None, (parameter(info, NAME) for info in infos)), None)):
        raise InputError(f"alert: it has no warning with the parameter {NAME}")
    motion = _recent(read_description(text), now)
    if alert.scope is Scope.PRIVATE or alert.addresses:
        raise InputError("alert: one that names its communities cannot move")
    if until <= now:
        raise InputError("alert: it has expired")
    if len({(Threat.of(info), _shapes(info)) for info in alert.infos}) > 1:
        raise InputError("alert: its <info>s differ in area or gravity, so it is not one threat")
    regions = [None if area.dropped_shapes else region_of(area) for area in infos[0].areas]
    if not regions or not all(regions):
        raise InputError("alert: each of its areas needs a polygon or circle that was read whole")
    parts = shapely.get_parts(shapely.union_all([region.geometry for region in regions if region]))
    outlines = [shapely.get_coordinates(shapely.segmentize(part.exterior, 0.2)).tolist() for part in parts]
    if sum(map(len, outlines)) > _MOST_GIVEN_POINTS:
        raise InputError(
            f"alert: its area has more than {_MOST_GIVEN_POINTS:,} points, too many to send each minute"
        )
    duration = duration or DURATION
    forecast = Forecast(
        motion, now, duration, now + PERSIST_LAPSES if persist else min(now, until - duration)
    )
    given = tuple(tuple((north, east) for east, north in outline) for outline in outlines)
    course = Course(forecast, given=given, given_until=until, extended=persist)
    # Its parameters, such as VTEC codes and times, describe the agency's own message.
    worded = [replace(info, parameters=(), resources=(), effective=None, onset=None) for info in infos]
    return course.corrected(forecast, Fix(motion.time, *motion.positions[0])), worded


def followed(course: Course, update: Alert, until: datetime, now: datetime) -> tuple[Course, list[Info]]:
    """Takes a source's Update to an adopted alert as an observation, with its new area and time."""
    if not course.given:
        raise InputError("it was started here, and does not follow other alerts")
    given, infos = adopted(update, until, now, course.forecast.duration, persist=False)
    if turn := _sharp_turn(course, given.forecast.motion):
        raise InputError(
            f"{turn}. The Update's warning stands in all of its area; "
            "to confirm the turn, move that Update with the threat"
        )
    moved = course.corrected(given.forecast, *given.seen)
    given = replace(given, seen=moved.seen, trail=moved.trail, track=moved.track)
    return given.corrected(given.forecast), infos


def _sharp_turn(course: Course, motion: Motion) -> str | None:
    """Describes the turn to a new motion, if a person must confirm it."""
    degrees = round(course.track.turn(course.forecast.motion, motion))
    if degrees <= _SHARPEST_TURN:
        return None
    return f"this turns the threat by {degrees} degrees, to a heading of {motion.heading:.0f}"


def _shapes(info: Info) -> frozenset[object]:
    return frozenset(shape for area in info.areas for shape in (*area.polygons, *area.circles))


def _observed(order: Correction, seen: Sequence[Fix], now: datetime) -> tuple[Motion, Fix] | None:
    parts = (order.heading, order.speed_kmh, order.observed_at)
    if order.motion is not None:
        if order.positions or parts != (None, None, None):
            raise InputError("motion: give either this or a position, not both")
        motion = _recent(read_description(order.motion), now)
        return motion, Fix(motion.time, *motion.positions[0])
    if not order.positions:
        if parts != (None, None, None):
            raise InputError("positions: a heading, a speed or a time needs the position that was observed")
        return None
    fix = Fix(order.observed_at or now, *order.positions[0])
    if order.speed_kmh is not None and (order.heading is not None or not order.speed_kmh):
        return _recent(Motion(fix.time, order.positions, order.heading or 0.0, order.speed_kmh), now), fix
    if parts[:2] != (None, None) or len(order.positions) > 1 or all(old.time == fix.time for old in seen):
        raise InputError(
            "speed_kmh: give both a heading and a speed; only a later, single position can do without"
        )
    return _recent(motion_from([*seen, fix]), now), fix


def _recent(motion: Motion, now: datetime) -> Motion:
    if motion.time > now + _CLOCKS_DIFFER:
        raise InputError(f"observed_at: {motion.time.isoformat()} is in the future, so it is no observation")
    if motion.time < now - _OLDEST:
        raise InputError(
            f"observed_at: {motion.time.isoformat()} is more than {format_duration(_OLDEST)} ago"
        )
    return motion


def _band_name(phrasebook: Phrasebook, language: str, key: str) -> str:
    """Names a band in its `<info>`'s language. The names of villages would go out of date as it moved."""
    return phrasebook[phrasebook.language_for([language])][key].rstrip(".")


def _graded(order: Start, bands: Sequence[Band], phrasebook: Phrasebook) -> list[Info]:
    """An `<info>` for each band and language, the core first."""
    infos = []
    for number, band in enumerate(bands, 1):
        if unknown := band.instructions.keys() - order.texts.keys():
            raise InputError(f'bands: the warning is in {", ".join(order.texts)}, not "{min(unknown)}"')
        parameters = [NamedValue(BAND, f"{number}/{len(bands)}")]
        if band.probability:
            parameters.append(NamedValue(PROBABILITY, f"{band.probability:g}"))
        infos += [
            Info(
                language=language,
                categories=(order.category,),
                event=text.event,
                urgency=Urgency.IMMEDIATE,
                severity=band.severity,
                certainty=band.certainty,
                description=text.description or None,
                instruction=band.instructions.get(language) or text.instruction or None,
                parameters=tuple(parameters),
                areas=(
                    Area(_band_name(phrasebook, language, "motion_outer" if number > 1 else "motion_path")),
                ),
            )
            for language, text in order.texts.items()
        ]
    for inner, outer in pairwise(map(Threat.of, infos[:: len(order.texts)])):
        if outer == inner or outer.severity > inner.severity or outer.certainty > inner.certainty:
            raise InputError(
                "bands: each must be less severe or less certain than the one inside it, and neither more"
            )
    stated = [band.probability for band in bands if band.probability]
    if stated != sorted(set(stated), reverse=True):
        raise InputError("bands: each probability must be lower than the one inside it")
    return infos
