"""What a backup caught half done. The hub that wrote it went on, and nothing here knows how it ended."""

import secrets
from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import MsgType
from broker.store.engine.dialect import among
from broker.store.events import RELAY
from broker.store.issuing.drafts import DraftState
from broker.store.relay import deliveries, targets
from broker.store.relay.motions import MotionState
from broker.store.relay.states import OPEN, AlertState, State, in_state
from broker.store.rows import all_of
from broker.store.sources.items import ItemState
from broker.store.tables.issuing import draft
from broker.store.tables.moving import motion
from broker.store.tables.relay import AlertRow, alert, delivery, planning, target
from broker.store.tables.sources import item

_LEAST_SKIP = 100_000_000  # more deliveries than a hub makes while one alert lasts


def in_force(connection: sa.Connection, now: datetime) -> Sequence[AlertRow]:
    """The alerts that a hub started on this database would send or show. An all-clear can be stale too."""
    unsent = sa.exists().where(delivery.c.target_id == target.c.id, in_state(delivery, *OPEN))
    stands = (target.c.current & (alert.c.msg_type != MsgType.CANCEL)) | targets.IS_ESCALATING
    lasts = sa.exists().where(target.c.alert_id == alert.c.id, target.c.expires_at > now, stands | unsent)
    unplanned = sa.exists().where(planning.c.alert_id == alert.c.id, alert.c.expires_at > now)
    moves = sa.exists().where(motion.c.last_id == alert.c.id, motion.c.due_at.is_not(None))
    query = sa.select(alert).where(lasts | unplanned | moves)
    return all_of(AlertRow, connection.execute(query.order_by(alert.c.id)))


def allow_for_lost_time(connection: sa.Connection) -> None:
    # What was waiting has probably been sent since, so a Cancel must go there too (rule 9).
    waiting = in_state(delivery, State.QUEUED) & (delivery.c.attempts == 0)
    connection.execute(delivery.update().where(waiting), {"attempts": 1})
    # These were about to be issued. A person decides again.
    approved = draft.c.state == DraftState.APPROVED
    connection.execute(draft.update().where(approved), {"state": DraftState.WAITING, "decided_by": None})
    decided = (item.c.state == ItemState.SENDING) & ~item.c.ends
    reason = "It was about to be relayed when the backup was taken. Check that it still stands."
    connection.execute(item.update().where(decided), {"state": ItemState.HELD, "reason": reason})


def skip_delivery_ids(connection: sa.Connection) -> None:
    """For alerts that go on. A number used twice would let one village's link answer for another.

    SQLite counts on from its highest row, so the skip is made by a reminder that is never sent.
    """
    last = connection.execute(sa.select(delivery).order_by(delivery.c.id.desc()).limit(1)).first()
    if last is not None:
        # Random, since the same backup may be restored twice.
        number = last.id + _LEAST_SKIP + secrets.randbelow(9 * _LEAST_SKIP)
        unsent = deliveries.UNTRIED | {"state": State.WITHDRAWN, "detail": "numbers skipped by a restore"}
        marker = {"id": number, "reminder": True, "holder": None, "follows_id": None}
        connection.execute(delivery.insert(), last._asdict() | unsent | marker)


def drop(connection: sa.Connection, alert_ids: Sequence[int], now: datetime) -> None:
    """End these as if they had expired: nobody is told anything, and a Cancel can still follow."""
    unsent = among(delivery.c.alert_id, alert_ids) & in_state(delivery, *OPEN)
    deliveries.move(connection, unsent, State.WITHDRAWN, now, RELAY, "dropped by a restore")
    connection.execute(planning.delete().where(among(planning.c.alert_id, alert_ids)))
    moving = motion.update().where(motion.c.due_at.is_not(None))
    connection.execute(moving, {"state": MotionState.STOPPED, "due_at": None})
    lasting = targets.of(alert_ids) & (target.c.expires_at > now)
    targets.change(connection, lasting, expires_at=now, due_at=None, watched=False)
    these = alert.update().where(among(alert.c.id, alert_ids))
    connection.execute(these.where(alert.c.expires_at > now), {"expires_at": now})
    connection.execute(these.where(alert.c.state == AlertState.ACTIVE), {"state": AlertState.EXPIRED})
