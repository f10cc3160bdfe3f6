"""Gives the warnings in force to the devices and communities that the roster has gained since (rule 13)."""

from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Status
from broker.cap.threat import Threat
from broker.channel import Purpose
from broker.relay.planning.communities import plan
from broker.relay.planning.incidents import Incident
from broker.relay.planning.loading import AlertReader, Run
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.channel_policy import barred_for
from broker.relay.rules.facts import AlertFacts
from broker.relay.rules.targeting import NOBODY
from broker.relay.rules.verdicts import Verdicts
from broker.settings import Settings
from broker.store import key_values
from broker.store.relay import alerts, deliveries, motions, planning, targets
from broker.store.relay.states import AlertState
from broker.store.relay.targets import RealKind
from broker.store.roster import roster
from broker.store.rows import Which

_CAUGHT_UP = ("relay", "roster revision")
_AT_A_TIME = 2000  # communities in one transaction, so that a new alert never waits long


def is_behind(connection: sa.Connection) -> bool:
    """Says whether the roster has changed since the warnings in force were last held against it."""
    return key_values.recall(connection, *_CAUGHT_UP) != (roster.revision(connection) or b"none")


def fall_behind(connection: sa.Connection) -> None:
    """Asks for a catch-up, since an alert has been planned by a roster that had changed meanwhile."""
    key_values.remember(connection, *_CAUGHT_UP, b"")


class CatchUp:
    """Finds the newcomers when it is made, which needs only to read. `proceed` then warns them.

    A moving warning is left out, since its next step finds its own. So is a drill, whose scores are for
    the roster with which it began.
    """

    def __init__(
        self, connection: sa.Connection, settings: Settings, position_cache: PositionCache, now: datetime
    ) -> None:
        self._settings = settings
        self._reader = AlertReader(settings, position_cache)
        self._revision = roster.revision(connection)
        self._newest = max((row.id for row in alerts.latest(connection, 1)), default=0)
        self._waiting: list[tuple[int, list[int]]] = []  # an alert of an incident, and some of its newcomers
        for incident_id in alerts.live_incidents(connection, Status.ACTUAL, now):
            members = alerts.of_incidents(connection, [incident_id])
            if any(member.tracking for member in members):
                continue
            covered: set[int] = set()
            for member in members:
                if (facts := self._reader.facts(connection, member)).warnings:
                    covered.update(facts.coverage.infos, facts.coverage.named)
            new = sorted(
                covered - targets.communities_in(connection, targets.of([row.id for row in members]))
            )
            self._waiting += [
                (members[0].id, new[at : at + _AT_A_TIME]) for at in range(0, len(new), _AT_A_TIME)
            ]

    def proceed(self, connection: sa.Connection, now: datetime) -> bool:
        """Plans some of the newcomers, and returns True once there is no more to do for now."""
        if planning.unfinished(connection):  # a plan that is under way goes first, and this is made again
            return True
        if self._waiting:
            self._plan(connection, now, *self._waiting[-1])
            self._waiting.pop()
            return False
        self._queue_new_devices(connection, now)
        if all(row.id == self._newest for row in alerts.latest(connection, 1)):
            key_values.remember(connection, *_CAUGHT_UP, self._revision or b"none")
        return True

    def _plan(self, connection: sa.Connection, now: datetime, alert_id: int, communities: list[int]) -> None:
        """Plans each alert of an incident in turn, as if the communities had been there from the start."""
        incident = Incident(connection, alerts.in_incident_of(connection, alert_id))
        rows = incident.in_order(
            [one for one in incident.members if not (one.tracking or one.state == AlertState.EXPIRED)]
        )
        # A warning that cannot be placed finds its communities only through the others, so it is tried again.
        unplaced = [row for row in rows if self._reader.facts(connection, row).may_warn_anywhere]
        for row in rows + unplaced:
            planner = self._reader.planner(connection, incident, row)
            result = plan(connection, self._settings, now, planner, Run(only=communities))
            if result and result[0].communities:
                alerts.revive(connection, row.id)

    def _queue_new_devices(self, connection: sa.Connection, now: datetime) -> None:
        standing = targets.standing_warnings(Purpose.WARNING, now)
        for kind in targets.kinds_of(connection, standing):
            which, threat = standing & targets.of_kind(kind), Threat(*targets.unpack(kind.threat))
            barred = barred_for(self._settings, Status.ACTUAL, kind.scope, threat)
            deliveries.queue_steps(connection, which, barred, now)
            deliveries.queue_every_step(connection, which & targets.IS_EXHAUSTED, barred, now)
            if not kind.tracking:
                self._apply_present_rules(connection, kind, which)

    def _apply_present_rules(self, connection: sa.Connection, kind: RealKind, which: Which) -> None:
        """Corrects a warning that format 0001 stored: it always wanted an answer, and lived a day at most."""
        alert = self._reader.alert(connection, kind.alert_id)
        verdicts = Verdicts(AlertFacts(alert, NOBODY, kind.received_at, self._settings))
        verdict = verdicts.warning(targets.unpack(kind.infos))
        if not verdict.wants_answer:
            targets.change(connection, which, wants_answer=False)
        if verdict.expires > kind.expires_at:
            targets.change(connection, which, expires_at=verdict.expires)
            motions.keep_until(connection, [kind.alert_id], verdict.expires)
