"""Removes what ended longer ago than `retention.keep`."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import cast

import sqlalchemy as sa

from broker.cap.model import MsgType, Status
from broker.clock import Clock
from broker.relay.originals import stored_alert
from broker.settings import Settings
from broker.store import events
from broker.store.engine.database import Database
from broker.store.engine.dialect import among
from broker.store.events import RELAY, Kind
from broker.store.issuing.drafts import DraftState
from broker.store.relay import alerts, usage
from broker.store.relay.alerts import AlertWithCap
from broker.store.relay.states import AlertState
from broker.store.rows import Query, Row, Which
from broker.store.tables.drills import observation_batch
from broker.store.tables.events import event
from broker.store.tables.issuing import draft
from broker.store.tables.moving import motion
from broker.store.tables.relay import AlertRow, alert, part, planning, reference
from broker.store.tables.usage import channel_load
from broker.store.views import totals
from broker.upkeep.cascade import Cascade, WantedAgain

_EVERY = timedelta(hours=1)
_TALLIES_KEPT = 200  # of each channel: as many as a forecast reads

# Of the events about no alert, only these go. Who changed the roster or the tokens is always kept.
_PASSING = (
    *(Kind.SIGNED_IN, Kind.SIGN_IN_FAILED, Kind.CHANNEL_UP, Kind.CHANNEL_DOWN, Kind.TROUBLE, Kind.SEEN),
    *(Kind.SOURCE_UP, Kind.SOURCE_DOWN, Kind.SOURCE_FAULT, Kind.SOURCE_CLOCK, Kind.INCOMING, Kind.DISMISSED),
    *(Kind.REFUSED, Kind.REPORT),
)

# An all-clear takes effect whatever its age (rule 10), so a copy that came again would be sent if the hub
# did not know it (rule 8). Its own bytes stay, in a state that no other such Update has.
_IS_REMNANT: Which = sa.and_(
    alert.c.state == AlertState.STORED,
    alert.c.msg_type == MsgType.UPDATE,
    alert.c.status.in_((Status.ACTUAL, Status.EXERCISE)),
)


class Retention:
    def __init__(self, settings: Settings, database: Database, clock: Clock) -> None:
        self._settings = settings
        self._database = database
        self._clock = clock

    async def run(self) -> None:
        while self._settings.retention.keep:
            # Not at once: after a start, the hub has better things to do and its clock may be wrong.
            await self._clock.wait(_EVERY.total_seconds())
            await self.sweep()

    async def sweep(self) -> None:
        if (keep := self._settings.retention.keep) is None:
            return
        now = self._clock.now()
        ended = self._ended(now, now - keep)
        incidents = await self._database.read(lambda connection: connection.scalars(ended).all())
        for incident in incidents:
            one = ended.where(alert.c.incident_id == incident)
            with suppress(WantedAgain):  # a follow-up has just joined it
                await self._remove_incident(Cascade(self._database, partial(_finds, one)), incident, now)
        await self._remove_loose_ends(now - keep)

    def _ended(self, now: datetime, before: datetime) -> Query:
        # A copy of an alert with no <expires> could be sent again for this long (rule 8).
        settled = min(before, now - self._settings.limits.alert_life)
        reasons_to_keep = [
            alert.c.expires_at >= before,
            alert.c.received_at >= settled,
            alert.c.sent >= settled,
            sa.exists().where(planning.c.alert_id == alert.c.id),
            sa.exists().where(motion.c.last_id == alert.c.id, motion.c.due_at.is_not(None)),
            # SQLite would give its number to the next alert, and the relay remembers alerts by number.
            alert.c.id == sa.select(sa.func.max(alert.alias().c.id)).scalar_subquery(),
        ]
        if not self._settings.retention.remove_drills:
            observed = sa.exists().where(observation_batch.c.alert_id == alert.c.id)
            reasons_to_keep += [alert.c.status == Status.EXERCISE, observed]
        return (
            sa.select(alert.c.incident_id)
            .group_by(alert.c.incident_id)
            .having(_how_many(sa.or_(*reasons_to_keep)) == 0, _how_many(~_IS_REMNANT) > 0)
        )

    async def _remove_incident(self, cascade: Cascade, incident: str, now: datetime) -> None:
        members = await self._database.read(alerts.of_incidents, [incident])
        await self._count_log()
        # First, so that the newest event is never one that goes: SQLite would use its number again.
        await self._database.write(_announce, cascade, members, now)
        for member in reversed(members):
            [stored] = await self._database.read(alerts.with_originals, [member.id])
            if await asyncio.to_thread(_is_all_clear, stored):
                await cascade.remove_dependants(alert, [cast(Row, member)])
                await self._database.write(_leave_remnant, cascade, member)
            else:
                await cascade.remove(alert, alert.c.id == member.id)

    async def _count_log(self) -> int:
        """The counters of /metrics must not miss what is about to go. Gives the last event counted."""
        last = await self._database.write(totals.last_event)
        earlier = await self._database.read(totals.kept)
        await self._database.write(
            totals.keep, await self._database.read(totals.counted_through, earlier, last)
        )
        return last

    async def _remove_loose_ends(self, before: datetime) -> None:
        cascade, last = Cascade(self._database), await self._count_log()
        passing = event.c.alert_id.is_(None) & among(event.c.kind, _PASSING)
        await cascade.remove(event, passing & (event.c.at < before) & (event.c.id < last))
        await cascade.remove(part, part.c.delivery_id.is_(None) & (part.c.at < before))
        decided = draft.c.state.in_((DraftState.SENT, DraftState.REJECTED))
        await cascade.remove(draft, decided & (draft.c.created_at < before))
        for stale in await self._database.read(_stale_load, before):
            await cascade.remove(channel_load, stale)


def _how_many(which: Which) -> sa.ColumnElement[int]:
    return sa.func.count(sa.case((which, 1)))


def _finds(query: Query, connection: sa.Connection) -> bool:
    return connection.execute(query).first() is not None


def _announce(
    connection: sa.Connection, cascade: Cascade, members: Sequence[AlertRow], now: datetime
) -> None:
    cascade.check(connection)
    first = members[0]
    detail = f"incident {first.incident_id}: {first.sender} {first.identifier} of {first.sent:%Y-%m-%d}"
    events.append(connection, now, RELAY, Kind.REMOVED, detail)


def _is_all_clear(row: AlertWithCap) -> bool:
    relayed_update = row.msg_type == MsgType.UPDATE and row.status in (Status.ACTUAL, Status.EXERCISE)
    return relayed_update and any(info.clears([info.event]) for info in stored_alert(row.cap).infos)


def _leave_remnant(connection: sa.Connection, cascade: Cascade, row: AlertRow) -> None:
    if not connection.scalar(sa.select(_IS_REMNANT).where(alert.c.id == row.id)):
        cascade.check(connection)
        connection.execute(reference.delete().where(reference.c.alert_id == row.id))
        alerts.conclude(connection, row.id, AlertState.STORED, ())


def _stale_load(connection: sa.Connection, before: datetime) -> list[Which]:
    """However old they are, a channel's latest figures stay: forecasts are made from them."""
    stale = []
    for channel in connection.scalars(sa.select(channel_load.c.channel).distinct()).all():
        oldest = min([before, *(row.ended_at for row in usage.latest(connection, channel, _TALLIES_KEPT))])
        stale.append((channel_load.c.channel == channel) & (channel_load.c.ended_at < oldest))
    return stale
