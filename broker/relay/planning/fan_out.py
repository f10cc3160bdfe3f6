"""Plans an alert a run of communities at a time, so that sending starts early and resumes after a crash."""

from dataclasses import asdict, fields, replace
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import MsgType, Status
from broker.cap.read import Reading
from broker.relay.originals import reread
from broker.relay.planning.area_channels import plan_areas
from broker.relay.planning.communities import Planned, plan
from broker.relay.planning.findings import Findings
from broker.relay.planning.incidents import Incident
from broker.relay.planning.loading import AlertReader, Run
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.channel_policy import barred_channels
from broker.relay.rules.facts import AlertFacts
from broker.relay.rules.planner import Planner
from broker.relay.rules.verdicts import Doubt
from broker.settings import Settings
from broker.store.relay import alerts, deliveries, planning, targets
from broker.store.relay.states import AlertState
from broker.store.tables.relay import AlertRow

_FIRST_RUN = 250  # communities; each run is four times the last, since the first sends are under way by then
_LONGEST_RUN = 4000
_HEAD_START = 1000  # deliveries in the first run, where a few communities have very many devices


class FanOut:
    """Plans one alert.

    Any node may call `proceed` at any time: how far the plan has got is read from the database. An alert
    whose stand-downs must wait for the rest of its bulletin is planned a second time when they are due.
    """

    def __init__(
        self,
        settings: Settings,
        position_cache: PositionCache,
        row: AlertRow,
        reading: Reading,
        facts: AlertFacts,
    ) -> None:
        self.alert_id: int = row.id
        self.is_follow_up = facts.alert.is_follow_up
        self._settings = settings
        self._reading = reading
        self._facts = facts
        self._reader = AlertReader(settings, position_cache)
        self._reader.keep(row.id, facts)
        self._runs = 0
        self._is_real = row.status == Status.ACTUAL  # a drill's run is whole, or it could not be held back

    @classmethod
    def recall(
        cls, connection: sa.Connection, settings: Settings, position_cache: PositionCache, alert_id: int
    ) -> "FanOut":
        [row] = alerts.with_originals(connection, [alert_id])
        reading = reread(row.cap)
        assert reading.alert is not None
        facts = AlertReader(settings, position_cache).facts_of(connection, reading.alert, row.received_at)
        return cls(settings, position_cache, row, reading, facts)

    def proceed(self, connection: sa.Connection, now: datetime) -> bool:
        """Plans the next run, and returns True once there is no more to do for now."""
        so_far = planning.progress(connection, self.alert_id)
        if so_far is None:
            return True
        incident = Incident(connection, alerts.in_incident_of(connection, self.alert_id))
        row = next(member for member in incident.members if member.id == self.alert_id)
        planner, again = self._reader.planner(connection, incident, row), so_far.due_at is not None
        if again and planner.waits_until(now):
            return True
        # The follow-ups that came first are applied again: this alert may be their missing link.
        chain = [planner, *planner.later]
        run = self._next_run(connection, incident, so_far.after)
        self._runs += 1

        results = [self._apply(connection, now, each, run, with_areas=so_far.after == 0) for each in chain]
        if (planned := results[0]) is None:
            return False
        total = Planned(*(getattr(so_far, one.name) + getattr(planned, one.name) for one in fields(Planned)))
        if run.through is not None:
            planning.advance(connection, row.id, after=run.through, **asdict(total))
            return False

        planning.end(connection, row.id)
        if not again:
            self._conclude(connection, now, planner, total)
            if total.deferred:
                planning.begin(connection, row.id, planner.waits_until(now) or now)
        for each in chain:
            if each.facts.alert.is_follow_up:
                self._close_replaced(connection, each)
        return True

    def _apply(
        self,
        connection: sa.Connection,
        now: datetime,
        planner: Planner[AlertRow],
        run: Run,
        *,
        with_areas: bool,
    ) -> Planned | None:
        areas_wait = with_areas and plan_areas(connection, self._settings, now, planner)
        if (result := plan(connection, self._settings, now, planner, run)) is None:
            return None
        planned, doubts = result
        planned = replace(planned, deferred=planned.deferred + areas_wait)
        if planner.row.id != self.alert_id:
            if planned.communities or planned.deferred:
                alerts.revive(connection, planner.row.id)
            if planned.deferred:
                planning.begin(connection, planner.row.id, planner.waits_until(now))
        if doubts:
            self._report(connection, now, planner.row, set(doubts.values()))
        return planned

    def _report(self, connection: sa.Connection, now: datetime, row: AlertRow, doubts: set[Doubt]) -> None:
        findings = Findings(self._reading if row.id == self.alert_id else None, self._settings)
        findings.doubts(doubts)
        findings.record(connection, now, row.id)

    def _close_replaced(self, connection: sa.Connection, planner: Planner[AlertRow]) -> None:
        row = planner.row
        if not planner.facts.expired and (
            planner.verdicts.replaces_all() or targets.any_of(connection, row.id)
        ):
            ending = AlertState.CANCELLED if row.msg_type == MsgType.CANCEL else AlertState.SUPERSEDED
            alerts.close_replaced(connection, [old.id for old in planner.incident.followed_by(row)], ending)

    def _next_run(self, connection: sa.Connection, incident: Incident, after: int) -> Run:
        length = min(_FIRST_RUN * 4 ** min(self._runs, 8), _LONGEST_RUN)
        placed = self._facts.coverage.places.ids
        ends = placed[placed.searchsorted(after, "right") + length - 1 :][:1].tolist()
        others = [member.id for member in incident.members if member.id != self.alert_id]
        if others and (end := targets.nth_current_community(connection, others, after, length)):
            ends.append(end)
        first = not (self._runs or others)
        return Run(after, min(ends, default=None), _HEAD_START if first and self._is_real else None)

    def _conclude(
        self, connection: sa.Connection, now: datetime, planner: Planner[AlertRow], planned: Planned
    ) -> None:
        row, members = planner.row, planner.incident.members
        findings = Findings(self._reading, self._settings)
        if self.is_follow_up and (barred := barred_channels(self._settings, row.status, row.scope)):
            used = (deliveries.channels_of(connection, member.id) for member in members)
            findings.unfollowed(barred & set().union(*used))
        channels = deliveries.channels_of(connection, row.id)
        findings.record(connection, now, row.id, findings.conclusion(planner, planned, channels))
