"""Reads from the database what the planner asks for: an incident's alerts, and each community's history."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Alert, MsgType, Scope, Status
from broker.channel import Purpose
from broker.relay.originals import stored_alert
from broker.relay.planning.coverage import cover
from broker.relay.planning.incidents import Incident
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.facts import AlertFacts, origin_of
from broker.relay.rules.order import bulletin_of, split_origin
from broker.relay.rules.planner import Decisions, Planner
from broker.relay.rules.progress import Progress, governing
from broker.relay.rules.verdicts import History
from broker.settings import Settings
from broker.store.issuing import drafts
from broker.store.issuing.drafts import DraftState
from broker.store.relay import alerts, targets
from broker.store.relay.targets import CommunityTarget
from broker.store.rows import Which
from broker.store.sources import items
from broker.store.tables.relay import AlertRow


class AlertReader:
    """Parses and places each stored alert once, across all the transactions of one plan."""

    def __init__(self, settings: Settings, position_cache: PositionCache) -> None:
        self.settings = settings
        self._position_cache = position_cache
        self._alerts: dict[int, Alert] = {}
        self._facts: dict[int, AlertFacts] = {}

    def keep(self, alert_id: int, facts: AlertFacts) -> None:
        self._alerts[alert_id], self._facts[alert_id] = facts.alert, facts

    def alert(self, connection: sa.Connection, alert_id: int) -> Alert:
        if alert_id not in self._alerts:
            [row] = alerts.with_originals(connection, [alert_id])
            self._alerts[alert_id] = stored_alert(row.cap)
        return self._alerts[alert_id]

    def facts(self, connection: sa.Connection, row: AlertRow) -> AlertFacts:
        if row.id not in self._facts:
            self._facts[row.id] = self.facts_of(connection, self.alert(connection, row.id), row.received_at)
        return self._facts[row.id]

    def facts_of(self, connection: sa.Connection, alert: Alert, received: datetime) -> AlertFacts:
        """Works out the facts of any alert, stored or not."""
        coverage = cover(connection, self._position_cache, alert, self.settings.hub)
        return AlertFacts(alert, coverage, received, self.settings)

    def planner(self, connection: sa.Connection, incident: Incident, row: AlertRow) -> Planner[AlertRow]:
        """Returns the planner for an alert. It may be used only while the connection is open."""
        return Planner(incident, row, _IncidentAlerts(self, connection, incident))


class _IncidentAlerts:
    """Implements the planner's `Alerts` for one incident."""

    def __init__(self, reader: AlertReader, connection: sa.Connection, incident: Incident) -> None:
        self._reader = reader
        self._connection = connection
        self._rows = {row.id: row for row in incident.members}
        self._held: dict[int, list[AlertFacts]] = {}

    def alert(self, alert_id: int) -> Alert:
        return self._reader.alert(self._connection, alert_id)

    def facts(self, alert_id: int) -> AlertFacts:
        return self._reader.facts(self._connection, self._rows[alert_id])

    def held_beside(self, alert_id: int) -> Sequence[AlertFacts]:
        if alert_id not in self._held:
            row = self._rows[alert_id]
            held = (one for one in self._waiting_in_bulletin(row) if self._is_part(one, row))
            self._held[alert_id] = [
                self._reader.facts_of(self._connection, one, row.received_at) for one in held
            ]
        return self._held[alert_id]

    def _waiting_in_bulletin(self, row: AlertRow) -> list[Alert]:
        """Returns the Updates with an alert's sender and `<sent>` that wait for a person."""
        bulletin, hub = bulletin_of(row.sender, row.sent, row.origin), self._reader.settings.hub.sender
        caps = items.unrelayed_updates(self._connection, *bulletin)
        caps += [draft.cap for draft in drafts.in_state(self._connection, DraftState.WAITING)]
        return [
            one
            for one in map(stored_alert, caps)
            if (one.msg_type, one.status) == (MsgType.UPDATE, row.status)
            if bulletin_of(one.sender, one.sent, origin_of(one, hub)) == bulletin
        ]

    def _is_part(self, held: Alert, row: AlertRow) -> bool:
        """Says whether a held Update belongs in this incident, and is neither earlier nor later."""
        names = {(key.sender, key.identifier) for key in held.references}
        own_names = {(key.sender, key.identifier) for key in self.alert(row.id).references}
        members = {key for member in self._rows.values() for key in _known_as(member)}
        key = (held.sender, held.identifier)
        return (
            key not in members | own_names
            and names.isdisjoint(_known_as(row))
            and bool(names & (members | own_names))
        )


def _known_as(row: AlertRow) -> set[tuple[str, str]]:
    return {(row.sender, row.identifier), *([split_origin(row.origin)[:2]] if row.origin else [])}


@dataclass(frozen=True)
class Run:
    """Names the communities to plan in one transaction, by id."""

    after: int = 0
    through: int | None = None
    most_deliveries: int | None = None
    only: Collection[int] | None = None  # in place of `after` and `through`

    @property
    def targets(self) -> Which:
        return (
            targets.in_run(self.after, self.through)
            if self.only is None
            else targets.in_communities(self.only)
        )


def decide(
    connection: sa.Connection, planner: Planner[AlertRow], run: Run, now: datetime
) -> tuple[Decisions, dict[int, CommunityTarget]]:
    """Asks the planner about a run of communities. It returns the target that governs each of them too."""
    members = planner.incident.members
    others = [member.id for member in members if member.id != planner.row.id]
    current = targets.current(connection, targets.of(others) & run.targets) if others else ()
    lasts = governing(current)
    private = [member.id for member in members if member.scope == Scope.PRIVATE]
    privately = (
        targets.communities_in(connection, targets.of(private) & run.targets) if private and lasts else set()
    )
    under_real: set[int] = set()
    if planner.heeds_other_incidents:
        under_real = targets.communities_in(connection, real_warnings(connection, members, now) & run.targets)

    histories = dict.fromkeys(under_real, History(under_real=True))
    histories |= histories_of(current, privately, under_real)
    placed = set(run.only or ())
    for facts in (planner.facts, *planner.overtaken) if run.only is None else ():
        placed.update(facts.coverage.places.between(run.after, run.through))
    return planner.decide(lasts.keys() | placed, histories, now), lasts


def real_warnings(connection: sa.Connection, members: Sequence[AlertRow], now: datetime) -> Which:
    """Selects the real warnings that stand in other incidents than that of these alerts."""
    others = set(alerts.unexpired(connection, Status.ACTUAL, now)) - {member.id for member in members}
    return targets.of(others) & targets.standing_warnings(Purpose.WARNING, now)


def histories_of(
    current: Sequence[CommunityTarget], privately: Collection[int], under_real: Collection[int]
) -> dict[int, History]:
    """Sums up each community's part in an incident, from its current targets in order of age."""
    # Where several warnings stand, one that holds a community outright outweighs a margin (rule 13).
    inside = {one.community_id for one in current if one.purpose == Purpose.WARNING and not one.by_margin}
    governs = governing(current)
    beside: dict[int, tuple[tuple[int, tuple[int, ...]], ...]] = {}
    for one in current:
        if one.purpose == Purpose.WARNING and one is not governs[one.community_id]:
            known = beside.get(one.community_id, ())
            beside[one.community_id] = (*known, (one.alert_id, targets.unpack(one.infos)))
    return {
        community: history_of(last)._replace(
            privately=community in privately,
            under_real=community in under_real,
            by_margin=last.by_margin and community not in inside,
            beside=beside.get(community, ()),
        )
        for community, last in governs.items()
    }


def history_of(last: CommunityTarget) -> History:
    """Sums up a community's part in an incident, from the target that governs it."""
    if last.purpose == Purpose.WARNING:
        return History(
            True, True, True, False, last.alert_id, targets.unpack(last.infos), by_margin=last.by_margin
        )
    heard = frozenset(one for one in map(Purpose, [*last.heard.split(), last.purpose]) if one.stands_down)
    warning = (last.warning_id, targets.unpack(last.warning_infos))
    return History(
        True, last.warning_id is not None, False, False, *warning, by_margin=last.by_margin, heard=heard
    )


def progress_of(last: CommunityTarget | None) -> Progress | None:
    """Returns the progress of the warning that stands for a community, from the target that governs it."""
    if last is None or last.purpose != Purpose.WARNING:
        return None
    return Progress._make(getattr(last, name) for name in Progress._fields)
