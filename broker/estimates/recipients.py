"""Lists the devices that the planner's verdicts would go to at once.

Sending picks the same devices in SQL, a statement for each set, in `relay/planning/communities.py` and
`relay/escalation.py`. The model test holds the two together.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from functools import cache

import sqlalchemy as sa

from broker.cap.model import Scope, Status
from broker.cap.threat import Threat
from broker.channel import Purpose
from broker.relay.planning.loading import progress_of, real_warnings
from broker.relay.rules.channel_policy import (
    barred_channels,
    barred_for,
    barred_from_allies,
    without_receipts,
)
from broker.relay.rules.progress import goes_to_new_devices, goes_where_only_queued, progress_after
from broker.relay.rules.verdicts import Verdict
from broker.settings import Settings
from broker.store.relay import deliveries, targets
from broker.store.relay.targets import CommunityTarget
from broker.store.roster import roster
from broker.store.tables.relay import AlertRow
from broker.store.tables.roster import DeviceRow


class Recipients:
    """Holds, for each community with a verdict, the devices that could carry it and those that would."""

    def __init__(
        self,
        connection: sa.Connection,
        settings: Settings,
        row: AlertRow,
        now: datetime,
        verdicts: Mapping[int, Verdict],
        lasts: Mapping[int, CommunityTarget],
        earlier: Sequence[int],
    ) -> None:
        self._settings, self._row, self._now, self._verdicts = settings, row, now, verdicts
        self._follows_up = bool(earlier)
        self._barred = cache(self._barred_for)
        self._allies = {one.id: one.ally_id for one in roster.communities_with(connection, verdicts)}
        self.own: dict[int, list[DeviceRow]] = defaultdict(list)
        for device in roster.devices_in(connection, {*verdicts, *filter(None, self._allies.values())}):
            self.own[device.community_id].append(device)
        self._busy: set[int] = set()  # under a real warning, and so not to be asked to carry a drill
        if row.status != Status.ACTUAL:
            self._busy = targets.communities_in(connection, real_warnings(connection, (), now))
        self._followed = self._followed_devices(connection, earlier)
        # A routine Update that wants no answer takes no further step where its advice has arrived already.
        mild = [
            lasts[n].id
            for n, one in verdicts.items()
            if n in lasts and not (one.wants_answer or one.asks_again)
        ]
        reached = targets.with_ids(mild) & targets.reached(without_receipts(settings))
        self._reached = targets.communities_in(connection, reached) if mild else set()
        self.at_once = {
            community: self._at_once(community, verdict, lasts.get(community) if earlier else None)
            for community, verdict in verdicts.items()
        }

    @property
    def by_channel(self) -> dict[str, int]:
        return Counter(device.channel for devices in self.at_once.values() for device in devices)

    def usable(self, community: int) -> list[DeviceRow]:
        """Lists the community's own devices that would carry its verdict, at once or at a later step."""
        verdict = self._verdicts[community]
        devices = [one for one in self._followed[community] if one.community_id == community]
        if goes_to_new_devices(verdict.purpose, follows_up=self._follows_up):
            barred, listed = self._barred(verdict.threat), {one.id for one in devices}
            fit = (one for one in self.own[community] if one.channel not in barred and one.id not in listed)
            devices += [one for one in fit if verdict.purpose is Purpose.WARNING or one.step == 0]
        return devices

    def of_ally(self, community: int) -> list[DeviceRow]:
        """Lists the ally's devices that would carry word of a community's verdict, if it came to that."""
        verdict, ally = self._verdicts[community], self._allies[community]
        asked = [one for one in self._followed[community] if one.community_id != community]
        may_know = self._row.scope != Scope.PRIVATE or ally in self._verdicts
        if not (ally and may_know and verdict.purpose is Purpose.WARNING and verdict.wants_answer):
            return asked
        barred = self._barred(verdict.threat) | barred_from_allies(self._settings)
        return asked + [one for one in self.own[ally] if one.channel not in barred and ally not in self._busy]

    def _barred_for(self, threat: Threat) -> set[str]:
        return barred_for(self._settings, self._row.status, self._row.scope, threat)

    def _followed_devices(
        self, connection: sa.Connection, earlier: Collection[int]
    ) -> dict[int, list[DeviceRow]]:
        followed: dict[int, list[DeviceRow]] = defaultdict(list)
        barred = barred_channels(self._settings, self._row.status, self._row.scope)
        for queued_too in (False, True) if earlier else ():
            some = [
                n for n, one in self._verdicts.items() if goes_where_only_queued(one.purpose) is queued_too
            ]
            for device in deliveries.followed(connection, earlier, some, unattempted_too=queued_too):
                is_busy_ally = device.community_id != device.about and device.community_id in self._busy
                if device.channel not in barred and not is_busy_ally:
                    followed[device.about].append(device)
        return followed

    def _at_once(self, community: int, verdict: Verdict, last: CommunityTarget | None) -> list[DeviceRow]:
        progress = progress_after(verdict, self._row.id, progress_of(last), self._now)
        usable, step = self.usable(community), progress.step
        devices = [*self._followed[community], *(one for one in usable if one.step <= step)]
        escalates = progress.due_at and not progress.exhausted_at and community not in self._reached
        if escalates and not any(one.step == step for one in usable):
            # A step with no device is not waited for (rule 16).
            fit = [one for one in self.own[community] if one.channel not in self._barred(verdict.threat)]
            if later := [one.step for one in fit if one.step > step]:
                devices += [one for one in fit if one.step == min(later)]
            else:
                devices += self.of_ally(community)
        return sorted({one.id: one for one in devices}.values(), key=lambda one: one.id)
