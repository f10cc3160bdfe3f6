"""Plans one step of a moving warning, in place of rule 9: only changes reach people.

A community for which nothing has changed gets no row. Its target stays with the alert that warned it,
and with it its escalation, links and reply code.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Status
from broker.cap.threat import Threat
from broker.channel import Purpose
from broker.geo.motion.course import Course
from broker.relay.moving.positions import Positions
from broker.relay.planning.communities import Run, enqueue
from broker.relay.planning.drill_suspension import put_real_first
from broker.relay.planning.position_cache import Places
from broker.relay.rules.channel_policy import barred_below, barred_channels
from broker.relay.rules.verdicts import Verdict, Verdicts
from broker.settings import Settings
from broker.store.relay import alerts, area_deliveries, deliveries, motions, targets
from broker.store.relay.states import AlertState
from broker.store.relay.targets import CommunityTarget
from broker.store.rows import Which
from broker.store.tables.relay import AlertRow


@dataclass
class MovingStep:
    connection: sa.Connection
    settings: Settings
    now: datetime
    row: AlertRow
    verdicts: Verdicts
    course: Course
    holders: list[int]  # the alerts whose targets may yet change; `plan` brings it up to date
    told: int = 0
    ended: int = 0  # communities let go with no all-clear

    def plan(self, places: Places, *, first: bool) -> None:
        """Writes the targets and deliveries of this step.

        `first` says that it is the first to carry out a decision, which changes the times of arrival.
        """
        found = motions.unsettled(self.connection, self.holders, self.course.ends)
        known = {community: (alert, priority, purpose) for community, alert, priority, purpose, _ in found}
        in_step = {
            community for community, _, _, purpose, same in found if same and purpose == Purpose.WARNING
        }
        warned = {community for community, (_, _, purpose) in known.items() if purpose == Purpose.WARNING}
        covering = self.verdicts.covering(0, None)
        where = Positions(self.course, places, known.keys() | covering.keys())
        passed = where.passed() & known.keys()
        ended = warned - passed - covering.keys() - where.inside(self.course.holds(self.verdicts.alert.sent))

        tops = {infos: self.verdicts.highest(infos) for infos in set(covering.values())}
        reached = {
            community: top
            for community, infos in covering.items()
            if (top := tops[infos]) and community not in passed
            if community not in in_step or top.priority > known[community][1]
        }
        current = motions.last_heard(
            self.connection, self.row.incident_id, {*reached, *passed, *ended, *(warned - in_step)}
        )
        live = in_step | {
            community
            for community in warned - in_step
            if community in current and current[community].expires_at > self.now
        }
        decided = self._warnings(reached, current, live, where)
        decided |= self._endings(passed, ended, warned, live)
        self._enqueue(decided, current, live)

        unchanged = live - decided.keys() - passed
        if moved := unchanged - in_step:
            targets.change(self.connection, self._warnings_in(moved), expires_at=self.course.ends)
            motions.keep_until(
                self.connection, {known[community][0] for community in moved}, self.course.ends
            )
        newly = [community for community, verdict in decided.items() if verdict.purpose is Purpose.WARNING]
        for arrival, some in where.arrivals([*newly, *(unchanged if first else ())], self.now).items():
            targets.change(self.connection, self._warnings_in(some), arrives_at=arrival)
        put_real_first(self.connection, self.now, self.row, newly)
        self._copy_to_machines(unchanged)
        self._plan_areas()
        alerts.close_replaced(self.connection, self.holders, AlertState.SUPERSEDED)
        still = {alert for community, (alert, _, _) in known.items() if community not in decided}
        self.holders = sorted({*still, self.row.id})

    def _warnings_in(self, communities: Collection[int]) -> Which:
        return targets.of([*self.holders, self.row.id], communities) & targets.current_for(Purpose.WARNING)

    def _warnings(
        self,
        reached: Mapping[int, Verdict],
        current: Mapping[int, CommunityTarget],
        live: set[int],
        where: Positions,
    ) -> dict[int, Verdict]:
        """Warns the communities that are new to it, whose band has risen, or to which the threat has come
        back.
        """
        again = (reached.keys() & current.keys()) - live
        left_alone = (
            again - where.inside(self.course.approached(self.verdicts.alert.sent)) if again else set()
        )
        if self.row.status != Status.ACTUAL:
            left_alone |= self._warned_by_others(reached.keys(), Status.ACTUAL)
        return {
            community: verdict
            for community, verdict in reached.items()
            if community not in left_alone
            if community not in live or verdict.priority > current[community].priority
        }

    def _endings(
        self, passed: set[int], ended: set[int], warned: set[int], live: set[int]
    ) -> dict[int, Verdict]:
        clear = self.verdicts.all_clear()
        waiting = self._warned_by_others(passed, Status.ACTUAL, self.row.status) if clear else passed
        if self.verdicts.alert.sent >= self.course.ends:
            ended = ended | (waiting & warned)
        elif lapsing := waiting & live:
            # It no longer counts as live, or two warnings that had both passed would wait for each other.
            which = self._warnings_in(lapsing)
            targets.change(self.connection, which, expires_at=self.now, due_at=None)
        self.ended = len(ended - passed)
        decided = dict.fromkeys(ended, self.verdicts.ended())
        if clear:
            decided |= dict.fromkeys(passed - waiting, clear)
        if self.row.status != Status.ACTUAL:  # not a word of a drill where a real warning is in force
            for community in self._warned_by_others(decided.keys(), Status.ACTUAL):
                del decided[community]
        return decided

    def _warned_by_others(self, communities: Collection[int], *statuses: str) -> set[int]:
        return motions.warned_by_others(
            self.connection, self.row.incident_id, statuses, communities, self.now
        )

    def _enqueue(
        self, decided: dict[int, Verdict], current: Mapping[int, CommunityTarget], live: set[int]
    ) -> None:
        self.told = len(decided)
        if not decided:
            return
        before = {community: current[community] for community in decided.keys() & current.keys()}
        earlier = {alert for last in before.values() for alert in (last.alert_id, last.warning_id) if alert}
        # A warning that comes anew asks anew, so it inherits no answer.
        followed = {
            community: last
            for community, last in before.items()
            if community in live or decided[community].purpose is not Purpose.WARNING
        }
        if earlier and self._machines:  # so that nothing overtakes the last step's copy
            earlier.update(self.holders[-1:])
        enqueue(self.connection, self.settings, self.now, self.row, decided, followed, sorted(earlier), Run())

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
        serving = {name for name, channel in self.settings.channels.items() if channel.abilities.area}
        if not (channels := serving - barred_channels(self.settings, self.row.status, self.row.scope)):
            return
        whole = targets.of(self.holders) & targets.FOR_AREAS
        deliveries.withdraw(
            self.connection, deliveries.for_targets(whole), self.now, f"replaced by {self.row.public_id}"
        )
        targets.change(self.connection, whole, current=False)
        before = area_deliveries.for_alerts(self.connection, self.holders)
        lead = self.verdicts.highest(range(len(self.verdicts.alert.infos)))
        fresh = channels - barred_below(self.settings, lead.threat) if lead else set()
        if not (wanted := fresh | channels & {old.channel for old in before}):
            return
        lead = lead or self.verdicts.ended()
        values = targets.fresh(self.row.id, lead.purpose, lead.infos, lead.expires)
        priority = max([lead.priority, *(old.priority for old in before)])
        values |= {"priority": priority, "threat": targets.pack(lead.threat)}
        waiting = {old.channel: old.id for old in before if old.is_open}
        area_deliveries.add(
            self.connection, values, {name: waiting.get(name) for name in sorted(wanted)}, self.now
        )
