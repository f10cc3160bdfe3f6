"""Plans an alert a run of communities at a time, so that sending starts early and resumes after a crash."""

from dataclasses import asdict
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import MsgType, Status
from broker.cap.read import Reading
from broker.relay.originals import reread
from broker.relay.planning.area_channels import plan_areas
from broker.relay.planning.communities import Planned, Run, plan
from broker.relay.planning.coverage import cover
from broker.relay.planning.findings import Findings
from broker.relay.planning.incidents import Incident
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.channel_policy import barred_channels
from broker.relay.rules.verdicts import Verdicts
from broker.settings import Settings
from broker.store.relay import alerts, deliveries, planning, targets
from broker.store.relay.states import AlertState
from broker.store.tables.relay import AlertRow

_FIRST_RUN = 250  # communities; each run is four times the last, since the first sends are under way by then
_LONGEST_RUN = 4000
_HEAD_START = 1000  # deliveries in the first run, where a few communities have very many devices


class FanOut:
    """Plans one alert.

    Any node may call `proceed` at any time: how far the plan has got is read from the database.
    """

    def __init__(
        self,
        settings: Settings,
        position_cache: PositionCache,
        row: AlertRow,
        reading: Reading,
        verdicts: Verdicts,
    ) -> None:
        self.alert_id: int = row.id
        self.is_follow_up = verdicts.alert.is_follow_up
        self._settings = settings
        self._position_cache = position_cache
        self._reading = reading
        self._verdicts = {row.id: verdicts}
        self._runs = 0
        self._is_real = row.status == Status.ACTUAL  # a drill's run is whole, or it could not be held back

    @classmethod
    def recall(
        cls, connection: sa.Connection, settings: Settings, position_cache: PositionCache, alert_id: int
    ) -> "FanOut":
        [row] = alerts.with_originals(connection, [alert_id])
        reading = reread(row.cap)
        assert reading.alert is not None
        coverage = cover(connection, position_cache, reading.alert)
        verdicts = Verdicts(reading.alert, coverage, row.received_at, settings.limits.alert_life)
        return cls(settings, position_cache, row, reading, verdicts)

    def proceed(self, connection: sa.Connection, now: datetime) -> bool:
        """Plans the next run, and returns True once the plan is whole."""
        so_far = planning.progress(connection, self.alert_id)
        if so_far is None:
            return True
        incident = Incident(connection, alerts.in_incident_of(connection, self.alert_id))
        row = next(member for member in incident.members if member.id == self.alert_id)
        # The follow-ups that came first are applied again: this alert may be their missing link.
        chain = [(member, self._verdicts_of(connection, member)) for member in (row, *incident.after(row))]
        run = self._next_run(connection, incident, so_far.after)
        self._runs += 1

        results = []
        for position, (member, verdicts) in enumerate(chain):
            later = chain[position + 1 :]
            if so_far.after == 0:
                plan_areas(connection, self._settings, now, incident, member, verdicts, later)
            results.append(plan(connection, self._settings, now, incident, member, verdicts, later, run))
            if position and (again := results[-1]) and again.communities:
                alerts.revive(connection, member.id)
        if results[0] is None:
            return False
        total = Planned(
            so_far.communities + results[0].communities,
            so_far.overtaken + results[0].overtaken,
            so_far.left_warned + results[0].left_warned,
            so_far.held_back + results[0].held_back,
        )
        if run.through is not None:
            planning.advance(connection, row.id, after=run.through, **asdict(total))
            return False

        planning.end(connection, row.id)
        self._conclude(connection, now, incident, row, total)
        for member, verdicts in chain:
            if verdicts.replaces_all() or (member is row and total.communities):
                ending = AlertState.CANCELLED if member.msg_type == MsgType.CANCEL else AlertState.SUPERSEDED
                earlier = [old.id for old in incident.followed_by(member, has_own_area=False)]
                alerts.close_replaced(connection, earlier, ending)
        return True

    def _verdicts_of(self, connection: sa.Connection, row: AlertRow) -> Verdicts:
        if row.id not in self._verdicts:
            self._verdicts |= FanOut.recall(
                connection, self._settings, self._position_cache, row.id
            )._verdicts
        return self._verdicts[row.id]

    def _next_run(self, connection: sa.Connection, incident: Incident, after: int) -> Run:
        length = min(_FIRST_RUN * 4 ** min(self._runs, 8), _LONGEST_RUN)
        covered = self._verdicts[self.alert_id].coverage.infos.ids
        ends = covered[covered.searchsorted(after, "right") + length - 1 :][:1].tolist()
        others = [member.id for member in incident.members if member.id != self.alert_id]
        if others and (end := targets.nth_current_community(connection, others, after, length)):
            ends.append(end)
        first = not (self._runs or others)
        return Run(after, min(ends, default=None), _HEAD_START if first and self._is_real else None)

    def _conclude(
        self, connection: sa.Connection, now: datetime, incident: Incident, row: AlertRow, planned: Planned
    ) -> None:
        verdicts = self._verdicts[row.id]
        findings = Findings(self._reading, self._settings)
        channels = deliveries.channels_of(connection, row.id)
        state = AlertState.ACTIVE
        if verdicts.expired:
            findings.expired(verdicts)
            state = AlertState.EXPIRED
        else:
            findings.area(verdicts)
            findings.plan(planned, channels)
            if self.is_follow_up and (barred := barred_channels(self._settings, row.status, row.scope)):
                used = (deliveries.channels_of(connection, member.id) for member in incident.members)
                findings.unfollowed(barred & set().union(*used))
            if planned.overtaken and not planned.communities:
                state = AlertState.SUPERSEDED
            elif (
                not channels
                and not (verdicts.ends_warnings and planned.communities)
                and not planned.held_back
            ):
                findings.nobody(verdicts, planned)
                state = AlertState.NOBODY
        findings.record(connection, now, row.id, state)
