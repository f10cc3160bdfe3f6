"""Plans for channels that serve an area rather than rostered devices, such as cell broadcast.

Each gets a delivery for the whole alert, under a target with no community. Where the alert holds is decided
just before each attempt, and is given to the adapter as a `Spread`. Another agency's stand-downs have a
delivery of their own, since they may have to wait for the rest of their bulletin while its warnings may not.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import datetime

import sqlalchemy as sa
import structlog
from shapely.errors import ShapelyError

from broker.channel import Purpose
from broker.relay.planning.ground import outliner
from broker.relay.rules.area_verdicts import AreaVerdicts, area_verdicts, sends_stand_downs_apart
from broker.relay.rules.channel_policy import area_channels, barred_below
from broker.relay.rules.planner import Planner
from broker.relay.rules.progress import goes_to_new_devices
from broker.relay.rules.verdicts import Verdict
from broker.settings import Settings
from broker.store.relay import area_deliveries, deliveries, targets
from broker.store.tables.relay import AlertRow

log = structlog.get_logger()


def plan_areas(
    connection: sa.Connection, settings: Settings, now: datetime, planner: Planner[AlertRow]
) -> bool:
    """Plans an alert for the area channels, and says whether something waits until `Planner.waits_until`."""
    row = planner.row
    channels = area_channels(settings, row.status, row.scope)
    if not channels or planner.facts.expired:
        return False
    plan = _AreaPlan(connection, settings, now, planner, channels)
    if len(planner.incident.members) == 1:  # so that no work on the map holds up an incident's first send
        plan.add(planner.verdicts.placed())
        return False

    try:
        decided = area_verdicts(planner, outliner(connection), now)
    except ShapelyError:  # it must not cost the roster its warning, which is planned in this transaction
        log.exception("an alert could not be laid on the map", alert=row.public_id)
        plan.add([one for one in planner.verdicts.placed() if one.purpose is Purpose.WARNING])
        return False
    # A warning that cannot be placed finds its ground through the earlier alerts, which may come late.
    again = decided.unplaced is not None and planner.incident.members[-1].id in plan.earlier
    if not sends_stand_downs_apart(planner.facts):
        plan.retire_earlier(decided)
        plan.add(_verdicts(decided), again=again)
        return False
    waits = planner.waits_until(now) is not None and any(one.partial for one in decided.stand_downs)
    if not waits:
        plan.retire_earlier(decided)
    plan.add(_verdicts(decided.without_stand_downs()), again=again)
    if not waits and decided.stands_anywhere_down:
        plan.add(decided.stand_downs)
    return waits


def foresee_areas(
    connection: sa.Connection, settings: Settings, now: datetime, planner: Planner[AlertRow]
) -> dict[str, list[Verdict]]:
    """Lists the verdicts that `plan_areas` would give each area channel. It only reads."""
    channels = area_channels(settings, planner.row.status, planner.row.scope)
    if not channels or planner.facts.expired:
        return {}
    verdicts = planner.verdicts.placed()
    if len(planner.incident.members) > 1:
        with suppress(ShapelyError):
            verdicts = _verdicts(area_verdicts(planner, outliner(connection), now))
    takers = _AreaPlan(connection, settings, now, planner, channels).takers(verdicts) if verdicts else ()
    return dict.fromkeys(sorted(takers), verdicts)


def _verdicts(decided: AreaVerdicts) -> list[Verdict]:
    return [*(one.verdict for one in decided.placed), *filter(None, [decided.elsewhere])]


class _AreaPlan:
    """Writes one alert's targets and deliveries. Doing so again adds only what is missing."""

    def __init__(
        self,
        connection: sa.Connection,
        settings: Settings,
        now: datetime,
        planner: Planner[AlertRow],
        channels: Collection[str],
    ) -> None:
        self._connection = connection
        self._settings = settings
        self._now = now
        self._planner = planner
        self._row = planner.row
        self._channels = set(channels)
        self.earlier = [member.id for member in planner.incident.followed_by(planner.row)]

    def retire_earlier(self, decided: AreaVerdicts) -> None:
        """Retires the earlier alerts that are left with no ground, and withdraws what a stand-down ends."""
        if not (gone := [one for one in self.earlier if one not in decided.still_standing]):
            return
        which = targets.of(gone) & targets.FOR_AREAS
        warnings = which & targets.for_purposes(Purpose.WARNING)
        # Anything else that is queued still goes, on whatever ground is then left to it.
        if decided.elsewhere and decided.elsewhere.purpose.stands_down and decided.stands_anywhere_down:
            ended = warnings if decided.elsewhere.purpose is Purpose.UNCOVERED else which
            why = f"replaced by {self._row.public_id}"
            deliveries.withdraw(self._connection, deliveries.for_targets(ended), self._now, why)
        replaced = which if self._planner.verdicts.replaces_all() else warnings
        targets.change(self._connection, replaced, current=False)

    def takers(self, verdicts: Sequence[Verdict]) -> set[str]:
        """Names the channels that have had the incident, and those whose threshold these verdicts pass."""
        before = area_deliveries.for_alerts(self._connection, self.earlier)
        followed = {old.channel for old in before if old.attempts or old.is_open}
        fresh = {
            name
            for one in verdicts
            if goes_to_new_devices(one.purpose, follows_up=self._planner.facts.alert.is_follow_up)
            for name in self._channels - barred_below(self._settings, one.threat)
        }
        return (fresh | followed) & self._channels

    def add(self, verdicts: Sequence[Verdict], *, again: bool = False) -> None:
        """Adds a delivery of these verdicts on each channel that takes them.

        With `again`, it does so even where they have been sent already.
        """
        if not verdicts:
            return
        connection, row = self._connection, self._row
        lead = max(
            verdicts, key=lambda one: (one.purpose is Purpose.WARNING, one.purpose.stands_down, one.threat)
        )
        before = area_deliveries.for_alerts(connection, self.earlier)
        own = area_deliveries.for_alerts(connection, [row.id])
        waiting = {old.channel: old.id for old in (*before, *own) if old.is_open}
        apart = sends_stand_downs_apart(self._planner.facts)
        done = {
            one.channel
            for one in own
            if one.is_open or not again
            if not apart or Purpose(one.purpose).stands_down == lead.purpose.stands_down
        }
        if not (wanted := self.takers(verdicts) - done):
            return

        values = targets.fresh(row.id, lead.purpose, lead.infos, max(one.expires for one in verdicts))
        priorities = [one.priority for one in verdicts] + [old.priority for old in before]
        values |= {"priority": max(priorities), "threat": targets.pack(lead.threat)}
        if warned := next((old for old in reversed(before) if old.purpose == Purpose.WARNING), None):
            values |= {"warning_id": warned.alert_id, "warning_infos": warned.infos}
        area_deliveries.add(
            connection, values, {name: waiting.get(name) for name in sorted(wanted)}, self._now
        )
