"""Reads and writes the marks of a moving warning in CAP.

A decision holds its course, so what is approved is what moves.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta

import shapely
from pydantic import TypeAdapter, ValidationError

from broker.cap.model import Alert, Area, Info, MsgType, Scope, Status
from broker.channel import Message, Moving
from broker.errors import InputError
from broker.geo.area import region_of
from broker.geo.motion.course import Course

# Values of <code>. The tracking number is the first name in <incidents>.
DECISION = "tocsin-motion-decision"
STEP = "tocsin-motion-step"
# Parameters.
COURSE = "motionCourse"
BAND = "motionBand"  # such as "1/3", the core of three
PROBABILITY = "motionProbability"
TRACK = "motionTrack"

_SOON = timedelta(minutes=10)
_COURSE = TypeAdapter(Course)


@dataclass(frozen=True)
class Mark:
    """Names the moving warning that an alert belongs to."""

    tracking: str
    automatic: bool  # a step, and not a decision


def mark_of(alert: Alert, hub_sender: str) -> Mark | None:
    """Returns an alert's mark, or None if it does not move.

    Only this hub's own alerts move: another's marks are ignored, and rule 9 holds.
    """
    relayed = alert.status in (Status.ACTUAL, Status.EXERCISE) and alert.scope is not Scope.PRIVATE
    warns = alert.msg_type in (MsgType.ALERT, MsgType.UPDATE)
    if (
        alert.sender == hub_sender
        and relayed
        and warns
        and alert.incidents
        and {STEP, DECISION} & {*alert.codes}
    ):
        return Mark(alert.incidents[0], STEP in alert.codes)
    return None


def as_placed(alert: Alert, hub_sender: str) -> Alert:
    """Returns an alert as it is to be placed. A moving one's all-clear is placed by its course."""
    if not mark_of(alert, hub_sender):
        return alert
    return replace(alert, infos=tuple(replace(i, areas=()) if i.is_all_clear else i for i in alert.infos))


def step_identifier(tracking: str, messages_so_far: int) -> str:
    return f"{tracking}-{messages_so_far + 1}"


def parameter(info: Info, name: str) -> str | None:
    return next((one.value for one in info.parameters if one.name == name), None)


def band_of(info: Info) -> tuple[int, int]:
    """Returns an `<info>`'s band, where the core is 0, and the number of bands."""
    number, _, count = (parameter(info, BAND) or "").partition("/")
    if not (number.isdecimal() and count.isdecimal() and 0 < int(number[:3]) <= int(count[:3])):
        return 0, 1
    return int(number[:3]) - 1, int(count[:3])


def write_course(course: Course) -> str:
    return _COURSE.dump_json(course, exclude_defaults=True).decode()


def read_course(text: str) -> Course:
    """Reads a course from JSON, or raises InputError."""
    try:
        course = _COURSE.validate_json(text)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{COURSE}: {'.'.join(map(str, fault['loc']))} {fault['msg']}") from None
    times = (
        course.forecast.decided,
        course.forecast.stops,
        course.given_until,
        *(f.time for f in course.seen),
    )
    if any(time and time.utcoffset() is None for time in times):
        raise InputError(f"{COURSE}: a time has no offset from UTC")
    return course


def course_in(alert: Alert) -> Course | None:
    """Returns the course that an alert holds, if any. It raises InputError for one that cannot be read."""
    text = parameter(alert.infos[0], COURSE) if alert.infos else None
    return None if text is None else read_course(text)


def moving_over(alert: Alert, placed: Iterable[Message]) -> Moving:
    """Works out the ground that a moving warning covers and approaches, for a channel that serves an area."""
    course, nowhere = course_in(alert), shapely.Polygon()
    if course is None:  # the last step
        return Moving(nowhere, nowhere, {})

    def ground(shape: shapely.Geometry) -> shapely.Geometry:
        region = region_of(Area("", course.forecast.motion.rings(shape)))
        return region.geometry if region else nowhere

    bands = {message: band_of(message.info)[0] for message in placed if message.info}
    soon = {band: ground(course.band(band, alert.sent + _SOON)) for band in set(bands.values())}
    return Moving(
        ground(course.holds(alert.sent)),
        ground(course.approached(alert.sent)),
        {message: soon[band] for message, band in bands.items()},
    )
