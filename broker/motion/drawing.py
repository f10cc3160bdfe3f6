"""Writes a course at one moment as CAP: an `<info>` for each band and language, and one for the all-clear."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from broker.cap.model import Alert, Area, Info, MsgType, NamedValue, Reference
from broker.cap.times import format_time
from broker.channel.phrases import Phrasebook
from broker.geo.motion import Position, describe
from broker.geo.motion.course import Course
from broker.geo.motion.description import NAME
from broker.geo.motion.track import rings_within
from broker.issuing.ending import all_clear_of
from broker.relay.moving.marks import COURSE, TRACK, band_of, parameter, write_course


@dataclass(frozen=True)
class Heading:
    tracking: str
    identifier: str
    sender: str
    code: str
    references: Sequence[Reference] = ()  # never all of them, or each step would be longer than the last


def draw(
    like: Alert,
    heading: Heading,
    course: Course,
    time: datetime,
    *,
    clears: bool = True,
    phrasebook: Phrasebook | None = None,
) -> Alert:
    """`like` gives the status, scope and words."""
    motion = course.forecast.motion
    words = [info for info in like.infos if info.is_warning]
    shared = (NamedValue(NAME, describe(motion)), NamedValue(TRACK, _track(course, time)))
    rings = [motion.rings(course.band(number, time)) for number in range(len(course.scales))]
    infos = [
        replace(
            info,
            expires=course.ends,
            parameters=(*(one for one in info.parameters if one.name not in (NAME, TRACK, COURSE)), *shared),
            areas=(Area(_name(info), polygons),),
        )
        for info in words
        if (polygons := rings[band_of(info)[0]])
    ]
    if clears and (passed := rings_within(motion, course.passed())):
        phrases = phrasebook or Phrasebook()
        leading = {info.language: info for info in reversed(words)}
        infos += [
            replace(
                all_clear_of(info),
                areas=(Area(phrases[phrases.language_for([tag])]["motion_behind"], passed),),
            )
            for tag, info in reversed(leading.items())
        ]
    if infos:
        whole = NamedValue(COURSE, write_course(course))
        infos[0] = replace(infos[0], parameters=(*infos[0].parameters, whole))
    return Alert(
        identifier=heading.identifier,
        sender=heading.sender,
        sent=time,
        status=like.status,
        msg_type=MsgType.UPDATE if heading.references else MsgType.ALERT,
        source=like.source,
        scope=like.scope,
        restriction=like.restriction,
        codes=(heading.code,),
        note=None if infos else "This warning has ended. That is not an all-clear.",
        references=tuple(dict.fromkeys(heading.references)),
        incidents=(heading.tracking,),
        infos=tuple(infos),
    )


def track_of(info: Info) -> list[Position]:
    """The last is expected, and the rest were observed."""
    points = (point.split(",") for point in (parameter(info, TRACK) or "").split())
    return [(float(north), float(east)) for _, north, east in points]


def _name(info: Info) -> str:
    return "; ".join(dict.fromkeys(area.description for area in info.areas if area.description))


def _track(course: Course, time: datetime) -> str:
    """`time,latitude,longitude` for each observation, and then where it is expected after the duration."""
    forecast = course.forecast
    goal = max(time, min(time + forecast.duration, course.ends))
    points = [*course.seen, (goal, *forecast.motion.at(goal)[0])]
    return " ".join(f"{format_time(at.astimezone(UTC))},{north:.4f},{east:.4f}" for at, north, east in points)
