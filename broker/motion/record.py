"""A moving warning as it is stored, with the few alerts that the next one is made from."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from broker.cap.model import Alert, Reference
from broker.durations import format_duration
from broker.errors import InputError
from broker.geo.motion import describe
from broker.geo.motion.course import Course
from broker.relay.moving.admission import NOTICE
from broker.relay.moving.marks import read_course
from broker.relay.originals import stored_alert
from broker.store.relay import alerts, motions
from broker.store.relay.alerts import AlertWithCap
from broker.store.relay.motions import DescribedMotion, MotionState
from broker.store.rows import storable


class NoSuchMotion(InputError):
    pass


@dataclass(frozen=True)
class Record:
    row: DescribedMotion
    course: Course
    worded: Alert
    last: AlertWithCap  # the latest alert, with its bytes
    references: tuple[Reference, ...]  # its first alert, its latest decision and its latest alert

    def summary(self, now: datetime) -> dict[str, Any]:
        """As the API gives it, and the console and the commands show it."""
        row, course, forecast = self.row, self.course, self.course.forecast
        moving = row.state == MotionState.MOVING
        persists = moving and course.persists(now)
        events = {info.language: info.event for info in self.worded.infos}
        return {
            "tracking": row.tracking,
            "state": MotionState.STOPPED if row.state == MotionState.INTERRUPTED else MotionState(row.state),
            "status": row.status,
            "event": next(
                (e for tag, e in events.items() if tag.startswith("en")), self.worded.infos[0].event
            ),
            "incident": row.incident_id,
            "alert": row.public_id,
            "messages": row.messages,
            "observed_at": forecast.motion.time,
            "positions": forecast.motion.positions,
            "heading": round(forecast.motion.heading, 1),
            "speed_kmh": round(forecast.motion.speed, 1),
            "motion": describe(forecast.motion),
            "duration": format_duration(forecast.duration),
            "bands": len(course.scales),
            "persist": persists,
            "persist_lapses_at": forecast.stops if persists else None,
            "persist_lapses_soon": persists and forecast.stops - now <= NOTICE,
            "extended": course.extended,
            "ends_at": course.ends,
        }


def recall(connection: sa.Connection, tracking: str) -> Record:
    """Raises NoSuchMotion."""
    if (row := motions.by_tracking(connection, storable(tracking))) is None:
        raise NoSuchMotion(f'There is no moving warning with the tracking number "{tracking[:40]}".')
    wanted = (row.first_id, row.worded_id, row.last_id)
    found = {one.id: one for one in alerts.with_originals(connection, wanted)}
    keys = tuple(Reference(found[n].sender, found[n].identifier, found[n].sent) for n in wanted)
    worded = stored_alert(found[row.worded_id].cap)
    return Record(row, read_course(row.course), worded, found[row.last_id], keys)


def summaries(connection: sa.Connection, now: datetime, limit: int) -> list[dict[str, Any]]:
    return [recall(connection, row.tracking).summary(now) for row in motions.latest(connection, limit)]
