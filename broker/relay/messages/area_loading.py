"""Reads what an area channel's message depends on, afresh for each attempt."""

from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from broker.channel import Ground, Message, Purpose
from broker.relay.messages.area_message import make_area_message, make_decided_message
from broker.relay.messages.wording import Recipient, StoredAlert
from broker.relay.planning.ground import GroundReader
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.area_verdicts import sends_stand_downs_apart
from broker.relay.rules.facts import AlertFacts
from broker.relay.rules.targeting import NOBODY
from broker.relay.rules.verdicts import Verdicts
from broker.settings import Settings
from broker.store.relay import alerts, motions


@dataclass(frozen=True)
class AreaMessages:
    """Makes messages for the channels that serve an area. Its methods run in the database's threads."""

    settings: Settings
    reader: GroundReader

    @classmethod
    def of(cls, settings: Settings, position_cache: PositionCache) -> "AreaMessages":
        return cls(settings, GroundReader(settings, position_cache))

    def message(
        self, connection: sa.Connection, stored: StoredAlert, to: Recipient, now: datetime
    ) -> Message:
        row = alerts.by_public_id(connection, stored.public_id)
        assert row is not None
        facts = AlertFacts(stored.alert, NOBODY, row.received_at, self.settings)
        if row.tracking:
            earlier = (
                motions.earlier_in_incident(connection, row) if stored.alert.is_follow_up else frozenset()
            )
            return make_area_message(self.settings, stored, to, Verdicts(facts), earlier)
        members = alerts.of_incidents(connection, [row.incident_id])
        if len(members) == 1 and not (facts.may_clear or stored.alert.is_follow_up):
            return make_area_message(self.settings, stored, to, Verdicts(facts), frozenset())

        planner = self.reader.planner(connection, members, row)
        decided = self.reader.decide(connection, planner, now)
        if sends_stand_downs_apart(facts):
            decided = decided.only_stand_downs() if to.purpose.stands_down else decided.without_stand_downs()
        decided = self.reader.with_others(connection, planner, decided, now)
        earlier = frozenset(member.public_id for member in planner.incident.followed_by(row))
        return make_decided_message(self.settings, stored, to, decided, earlier)

    def ground(self, connection: sa.Connection, message: Message, now: datetime) -> Ground:
        """Implements `Context.decided_ground`."""
        row = alerts.by_public_id(connection, message.alert_id)
        assert row is not None
        planner = self.reader.planner(connection, alerts.of_incidents(connection, [row.incident_id]), row)
        decided = self.reader.decide(connection, planner, now)
        waits_until = planner.waits_until(now) if any(one.partial for one in decided.stand_downs) else None
        decided = decided.without_stand_downs() if waits_until else decided
        decided = self.reader.with_others(connection, planner, decided, now)
        stored = StoredAlert(message.alert_id, message.incident_id, message.alert, message.cap, None)
        to = Recipient(Purpose.UNCHANGED, (), (), message.priority, None)
        spread = make_decided_message(self.settings, stored, to, decided, frozenset()).spread
        assert spread is not None
        assert spread.ground is not None
        return replace(spread.ground, waits_until=waits_until)
