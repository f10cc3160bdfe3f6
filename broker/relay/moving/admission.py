"""Admits the decisions and steps of a moving warning, and keeps its row in step with its alerts."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.cap.model import Alert, MsgType
from broker.channel import Purpose
from broker.durations import format_duration
from broker.errors import InputError
from broker.geo.motion.course import Course
from broker.relay.moving.marks import (
    COURSE,
    Mark,
    band_of,
    course_in,
    read_course,
    step_identifier,
    write_course,
)
from broker.relay.moving.step import MovingStep
from broker.relay.planning.incidents import Incident
from broker.relay.planning.loading import AlertReader
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.moving import MovingVerdicts
from broker.relay.rules.order import FOLLOW_UPS
from broker.settings import Settings
from broker.store import events
from broker.store.events import RELAY, Kind
from broker.store.relay import alerts, motions
from broker.store.relay.alerts import AlertValues
from broker.store.relay.motions import CORRECTABLE, DescribedMotion, MotionState, MotionValues
from broker.store.tables.relay import AlertRow

EVERY = timedelta(minutes=1)
NOTICE = timedelta(minutes=5)  # before persist lapses

_FRESH = timedelta(seconds=30)  # past this, a correction's polygons are out of date


class Overtaken(InputError):
    """This step was made already, or was drawn before a decision or a Cancel. Nothing is amiss."""


@dataclass(frozen=True)
class Admitted:
    """Holds what was found out in admitting an alert of a moving warning."""

    mark: Mark
    course: Course
    motion: DescribedMotion | None  # None for a start
    earlier: Sequence[AlertRow] = ()  # an incident that it takes over

    @property
    def holders(self) -> list[int]:
        """Gives the alerts whose targets it may change."""
        moving = [*self.motion.holders, self.motion.last_id] if self.motion else []
        return [one.id for one in self.earlier] or moving

    @property
    def joins(self) -> AlertValues:
        """Gives the columns that tie its alert to the moving warning.

        One reply code lasts the warning's life.
        """
        values: AlertValues = {"tracking": self.mark.tracking, "automatic": self.mark.automatic}
        if last := self.earlier[-1] if self.earlier else self.motion:
            values |= {"incident_id": last.incident_id, "reply_code": last.reply_code}
        return values


def admit(connection: sa.Connection, now: datetime, alert: Alert, mark: Mark) -> Admitted:
    """Checks that a decision or step may be carried out, or raises InputError.

    Approval can take minutes, so everything is checked again here.
    """
    motion = motions.by_tracking(connection, mark.tracking)
    if motion and motion.status != alert.status:
        raise InputError(f"Moving warning {mark.tracking} has the status {motion.status}.")
    if mark.automatic:
        is_next = motion and alert.identifier == step_identifier(mark.tracking, motion.messages)
        if not (motion and is_next and motion.state == MotionState.MOVING):
            raise Overtaken(f"{alert.identifier} is not the next step of a warning that is moving.")
        return Admitted(mark, read_course(motion.course), motion)

    if (course := course_in(alert)) is None:
        raise InputError(f"A moving warning's decision needs the parameter {COURSE} in its first <info>.")
    if any(band_of(info)[0] >= len(course.scales) for info in alert.infos):
        raise InputError(f"An <info> names a band that {COURSE} does not have.")
    if motion and alert.msg_type is MsgType.ALERT:
        raise InputError(f"Moving warning {mark.tracking} has been started already.")
    if motion and motion.state in CORRECTABLE:
        if course.forecast.decided < read_course(motion.course).forecast.decided:
            raise InputError(f"A later correction of {mark.tracking} has been sent already.")
        return Admitted(mark, course, motion)
    if motion and motion.state != MotionState.INTERRUPTED:
        raise InputError(
            f"Moving warning {mark.tracking} has been {motion.state}, so it cannot be corrected."
        )
    if course.ends <= now:
        raise InputError(f"Moving warning {mark.tracking} ran out before it could be sent. Start another.")
    if motion is None and alert.msg_type is MsgType.ALERT:
        return Admitted(mark, course, None)
    return Admitted(mark, course, motion, _taken_over(connection, alert))


def _taken_over(connection: sa.Connection, alert: Alert) -> Sequence[AlertRow]:
    named = alerts.by_key(connection, alert.references[-1]) if alert.references else None
    if named is None or named.status != alert.status:
        raise InputError("It follows no alert here that has its status.")
    members = alerts.of_incidents(connection, [named.incident_id])
    if members[-1].id != named.id or named.msg_type == MsgType.CANCEL:
        raise InputError(f"A later {members[-1].msg_type} ({members[-1].public_id}) has come. Read it first.")
    return members


def carry_out(
    connection: sa.Connection,
    settings: Settings,
    position_cache: PositionCache,
    now: datetime,
    row: AlertRow,
    verdicts: MovingVerdicts,
    admitted: Admitted,
) -> int:
    """Plans a moving warning's alert that has just been stored.

    It returns how many communities were told something.
    """
    mark, course, motion, alert = admitted.mark, admitted.course, admitted.motion, verdicts.alert
    raised = list(motion.called) if motion and mark.automatic else []
    late = motion is not None and not mark.automatic and now - alert.sent > _FRESH
    step = MovingStep(connection, settings, now, row, verdicts, course, admitted.holders)
    if not late:
        step.plan(
            position_cache.places(connection), first=not (motion and mark.automatic) or motion.unplanned
        )
        for why, detail in _attention_items(
            course, now, step.ended, motion if mark.automatic else None
        ).items():
            if why not in raised:
                raised.append(why)
                detail = f"Moving warning {mark.tracking}: {detail}"
                events.append(connection, now, RELAY, Kind.MOTION, detail, attention=True, alert_id=row.id)

    # By what it says and not by the clock: one that was drawn just before the end still needs a last step.
    over = not late and alert.sent >= course.ends
    values: MotionValues = {
        "state": MotionState.ENDED if over else MotionState.MOVING,
        "course": write_course(course),
        "last_id": row.id,
        "holders": step.holders,
        "unplanned": late,
        "called": raised,
        "due_at": None if over else now if late else min(alert.sent + EVERY, course.ends),
    }
    if motion is None:
        values |= {"tracking": mark.tracking, "messages": 1, "first_id": row.id, "worded_id": row.id}
        motions.add(connection, **values)
        return step.told
    if not mark.automatic and not all(info.is_all_clear for info in alert.infos):
        values["worded_id"] = row.id
    values["messages"] = motion.messages + 1
    motions.change(connection, mark.tracking, **values)
    return step.told


def _attention_items(
    course: Course, now: datetime, ended: int, stepped: DescribedMotion | None
) -> dict[str, str]:
    """Lists what the operator should hear of, by cause. Each cause is raised once between decisions."""
    items, forecast = {}, course.forecast
    if stepped and now - stepped.received_at > NOTICE:
        gap = format_duration(now - stepped.received_at)
        items["gap"] = (
            f"it made no step for {gap}, and has now caught up. Places passed meanwhile were not warned."
        )
    if course.extended and forecast.decided < forecast.stops and now < course.ends:
        if now >= forecast.stops:
            items["lapsed"] = (
                "persist has lapsed, so the front has stopped and nobody further on will be warned."
            )
        elif now >= forecast.stops - NOTICE:
            left = format_duration(forecast.stops - now)
            items["lapsing"] = (
                f"persist lapses in {left}. Give a position or confirm it, or the front will stop."
            )
    if ended:
        items["unobserved" if now < course.ends else "over"] = (
            f"it has ended in {ended:,} communit{'y' if ended == 1 else 'ies'} with no all-clear, since no "
            "observation shows that the threat has passed. Give an observed position."
        )
    return items


def interrupt(
    connection: sa.Connection,
    settings: Settings,
    position_cache: PositionCache,
    now: datetime,
    incident: Incident,
    row: AlertRow,
) -> None:
    """Lets an ordinary follow-up overrule the motion, if it warns or ends the whole warning (rule 9).

    News, and an end for part of it, leave it moving: the places ahead of the threat must still be warned.
    """
    trackings = {member.tracking for member in incident.members if member.tracking}
    if not (trackings and row.msg_type in FOLLOW_UPS):
        return
    planner = AlertReader(settings, position_cache).planner(connection, incident, row)
    purpose = planner.verdicts.elsewhere().purpose
    if purpose is Purpose.CANCEL:
        motions.interrupt(connection, trackings, state=MotionState.CANCELLED, last_id=row.id, due_at=None)
    elif planner.facts.warnings or planner.verdicts.ends_all():
        motions.interrupt(connection, trackings, state=MotionState.INTERRUPTED, last_id=row.id, due_at=now)
    elif planner.facts.ends_warnings:
        detail = f"Moving warning {min(trackings)}: this ends only part of it, so it goes on moving."
        events.append(connection, now, RELAY, Kind.MOTION, detail, attention=True, alert_id=row.id)
