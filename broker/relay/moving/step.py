"""Writes one step of a moving warning, as `rules.moving` decides it: only changes reach people.

A community for which nothing has changed gets no row. Its target stays with the alert that warned it,
and with it its escalation, links and reply code.
"""

from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Status
from broker.cap.threat import Threat
from broker.channel import Purpose
from broker.geo.motion.course import Course
from broker.relay.moving.positions import Positions
from broker.relay.planning.communities import Followed, enqueue
from broker.relay.planning.drill_suspension import put_real_first
from broker.relay.planning.loading import Run
from broker.relay.planning.position_cache import Places
from broker.relay.rules.channel_policy import area_channels, barred_below, barred_channels
from broker.relay.rules.moving import MovingVerdicts, Standing
from broker.relay.rules.verdicts import Verdict
from broker.settings import Settings
from broker.store.relay import alerts, area_deliveries, deliveries, motions, targets
from broker.store.relay.area_deliveries import AreaDelivery
from broker.store.relay.states import AlertState
from broker.store.relay.targets import CommunityTarget
from broker.store.rows import Which
from broker.store.tables.relay import AlertRow


@dataclass(frozen=True)
class Decided:
    """Holds what one step would do. The sets and keys are communities."""

    verdicts: dict[int, Verdict]
    lasts: Mapping[int, CommunityTarget]  # the targets that those verdicts follow up
    earlier: list[int]  # the alerts that they follow up
    holding: Mapping[int, int]  # for each of the rest, the alert whose target it keeps
    unchanged: Set[int]  # their warning goes on as it is
    in_step: Set[int]  # it expires already when the warning now ends
    lapsing: Set[int]  # the threat has passed them, but their all-clear waits for another warning's end
    ended: int  # how many are let go with no all-clear
    where: Positions


@dataclass
class MovingStep:
    connection: sa.Connection
    settings: Settings
    now: datetime
    row: AlertRow
    verdicts: MovingVerdicts
    course: Course
    holders: list[int]  # the alerts whose targets may yet change; `plan` brings it up to date
    told: int = 0
    ended: int = 0  # communities let go with no all-clear

    def decide(self, places: Places) -> Decided:
        """Asks the rules what this step means for each community. It only reads."""
        found = motions.unsettled(self.connection, self.holders, self.course.ends)
        known = {community: (alert, priority, purpose) for community, alert, priority, purpose, _ in found}
        in_step = {
            community for community, _, _, purpose, same in found if same and purpose == Purpose.WARNING
        }
        warned = {community for community, (_, _, purpose) in known.items() if purpose == Purpose.WARNING}
        covering = self.verdicts.facts.coverage.infos.between(0, None)
        where, time = Positions(self.course, places, known.keys() | covering.keys()), self.verdicts.alert.sent
        passed = where.passed() & known.keys()
        left = warned - passed - covering.keys() - where.inside(self.course.holds(time))

        tops = {infos: self.verdicts.highest(infos) for infos in set(covering.values())}
        # Most communities keep the band that they have, and need no further look.
        bands = {
            community: top
            for community, infos in covering.items()
            if (top := tops[infos]) and community not in passed
            if community not in in_step or top.priority > known[community][1]
        }
        changing = {*bands, *passed, *left}
        current = motions.last_heard(self.connection, self.row.incident_id, changing | (warned - in_step))
        live = in_step | {
            community
            for community in warned - in_step
            if community in current and current[community].expires_at > self.now
        }
        again = (bands.keys() & current.keys()) - live
        is_real = self.row.status == Status.ACTUAL
        standing = Standing(
            {community: current[community].priority for community in bands.keys() & live},
            warned,
            passed,
            left,
            again - where.inside(self.course.approached(time)) if again else set(),
            set() if is_real else self._warned_by_others(changing, Status.ACTUAL),
            self._warned_by_others(passed, Status.ACTUAL, self.row.status),
        )
        is_last = time >= self.course.ends
        decided = self.verdicts.decide(bands, standing, is_last=is_last)
        before = {community: current[community] for community in decided.keys() & current.keys()}
        earlier = {alert for last in before.values() for alert in (last.alert_id, last.warning_id) if alert}
        if earlier and self._machines:  # so that nothing overtakes the last step's copy
            earlier.update(self.holders[-1:])
        return Decided(
            decided,
            # A warning that comes anew asks anew, so it inherits no answer.
            {n: last for n, last in before.items() if n in live or decided[n].purpose is not Purpose.WARNING},
            sorted(earlier),
            holding={
                community: alert for community, (alert, _, _) in known.items() if community not in decided
            },
            unchanged=live - decided.keys() - passed,
            in_step=in_step,
            lapsing=set() if is_last else self.verdicts.waiting(standing) & live,
            ended=len(left),
            where=where,
        )

    def plan(self, places: Places, *, first: bool) -> None:
        """Writes the targets and deliveries of this step.

        `first` says that it is the first to carry out a decision, which changes the times of arrival.
        """
        connection, ends, decided = self.connection, self.course.ends, self.decide(places)
        verdicts, unchanged = decided.verdicts, decided.unchanged
        self.told, self.ended = len(verdicts), decided.ended
        if decided.lapsing:
            # It no longer counts as live, or two warnings that had both passed would wait for each other.
            targets.change(connection, self._warnings_in(decided.lapsing), expires_at=self.now, due_at=None)
        if verdicts:
            followed = Followed(decided.earlier, targets.of(decided.earlier))
            enqueue(connection, self.settings, self.now, self.row, verdicts, decided.lasts, followed, Run())

        if moved := unchanged - decided.in_step:
            targets.change(connection, self._warnings_in(moved), expires_at=ends)
            motions.keep_until(connection, {decided.holding[community] for community in moved}, ends)
        newly = [community for community, verdict in verdicts.items() if verdict.purpose is Purpose.WARNING]
        for arrival, some in decided.where.arrivals(
            [*newly, *(unchanged if first else ())], self.now
        ).items():
            targets.change(connection, self._warnings_in(some), arrives_at=arrival)
        put_real_first(connection, self.now, self.row, newly)
        self._copy_to_machines(unchanged)
        self._plan_areas()
        alerts.close_replaced(connection, self.holders, AlertState.SUPERSEDED)
        self.holders = sorted({*decided.holding.values(), self.row.id})

    def _warnings_in(self, communities: Collection[int]) -> Which:
        return targets.of([*self.holders, self.row.id], communities) & targets.current_for(Purpose.WARNING)

    def _warned_by_others(self, communities: Collection[int], *statuses: str) -> set[int]:
        return motions.warned_by_others(
            self.connection, self.row.incident_id, statuses, communities, self.now
        )

    @property
    def _machines(self) -> set[str]:
        taking = {name for name, channel in self.settings.channels.items() if channel.settings.every_step}
        return taking - barred_channels(self.settings, self.row.status, self.row.scope)

    def _copy_to_machines(self, unchanged: Collection[int]) -> None:
        """Copies the step to channels that take every step.

        The copies' targets are never current, so they govern nothing.
        """
        if not (machines := self._machines) or not self.holders:
            return
        copies = targets.of(self.holders) & targets.are_copies(Purpose.UNCHANGED)
        why = f"replaced by {self.row.public_id}"
        deliveries.withdraw(self.connection, deliveries.for_targets(copies), self.now, why)
        warnings = targets.current(
            self.connection, self._warnings_in(unchanged) & motions.subscribed(machines)
        )
        fresh = targets.fresh(self.row.id, Purpose.UNCHANGED, (), self.course.ends) | {"current": False}
        rows = [
            fresh
            | {"community_id": last.community_id, "priority": last.priority, "threat": last.threat}
            | {"step": last.step, "asked_by": last.asked_by}
            | {"warning_id": last.alert_id, "warning_infos": last.infos}
            for last in warnings
        ]
        targets.add_each(self.connection, rows)
        mine = targets.of([self.row.id]) & targets.are_copies(Purpose.UNCHANGED)
        for threat in {targets.unpack(last.threat) for last in warnings}:
            takers = machines - barred_below(self.settings, Threat(*threat))
            deliveries.queue_on(self.connection, mine & targets.of_threat(threat), takers, self.now)
        deliveries.keep_in_order(self.connection, mine, self.holders)

    def _plan_areas(self) -> None:
        """Plans the step for channels that serve an area.

        Each step takes the place of the last. Its adapter works out which places are new.
        """
        if not area_channels(self.settings, self.row.status, self.row.scope):
            return
        whole = targets.of(self.holders) & targets.FOR_AREAS
        deliveries.withdraw(
            self.connection, deliveries.for_targets(whole), self.now, f"replaced by {self.row.public_id}"
        )
        targets.change(self.connection, whole, current=False)
        before = area_deliveries.for_alerts(self.connection, self.holders)
        lead, wanted = self.for_areas(before)
        if not wanted:
            return
        values = targets.fresh(self.row.id, lead.purpose, lead.infos, lead.expires)
        priority = max([lead.priority, *(old.priority for old in before)])
        values |= {"priority": priority, "threat": targets.pack(lead.threat)}
        waiting = {old.channel: old.id for old in before if old.is_open}
        area_deliveries.add(
            self.connection, values, {name: waiting.get(name) for name in sorted(wanted)}, self.now
        )

    def for_areas(self, before: Sequence[AreaDelivery]) -> tuple[Verdict, set[str]]:
        """Returns the leading verdict, and the area channels that take it or had the steps `before`."""
        channels = area_channels(self.settings, self.row.status, self.row.scope)
        lead = self.verdicts.highest(range(len(self.verdicts.alert.infos)))
        fresh = channels - barred_below(self.settings, lead.threat) if lead else set()
        return lead or self.verdicts.ended(), fresh | channels & {old.channel for old in before}
