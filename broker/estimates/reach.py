"""Works out who an alert would reach and who it would not, as things stand. Nothing is stored or sent."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import cache

import sqlalchemy as sa

from broker.cap.model import Alert, Scope, Status
from broker.cap.threat import Threat
from broker.channel import Purpose
from broker.relay.planning.coverage import cover
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.channel_policy import barred_below, barred_channels, barred_from_allies
from broker.relay.rules.verdicts import History, Verdicts
from broker.settings import Settings
from broker.store.relay import alerts, targets, usage
from broker.store.roster import roster
from broker.store.tables.relay import AlertRow
from broker.store.tables.roster import CommunityRow


class Path(StrEnum):
    NO_DEVICE = "no_device"
    NOT_CARRIED = "not_carried"  # its channels will not carry this alert
    DOWN = "down"
    ALLY = "ally"
    LATE = "late"  # its first step is down, and a later one works
    DIRECT = "direct"


@dataclass(frozen=True)
class Reached:
    community: CommunityRow
    detail: str  # the channels at fault, or the ally


@dataclass(frozen=True)
class Reach:
    paths: Mapping[Path, list[Reached]]
    purposes: Mapping[Purpose, int]  # how many communities are told what
    area_channels: list[str]  # that would carry it now
    under_real: int  # of its communities, how many have a real warning from another incident in force
    under_drill: int
    expired: bool

    @property
    def total(self) -> int:
        return sum(map(len, self.paths.values()))

    @property
    def reached(self) -> int:
        return len(self.paths[Path.DIRECT]) + len(self.paths[Path.LATE])

    @property
    def nobody(self) -> bool:
        return not (self.reached or self.paths[Path.ALLY] or self.area_channels)


def reach_of(
    connection: sa.Connection,
    settings: Settings,
    position_cache: PositionCache,
    alert: Alert,
    now: datetime,
    down: Collection[str],
) -> Reach:
    verdicts = Verdicts(alert, cover(connection, position_cache, alert), now, settings.limits.alert_life)
    earlier = _incident(connection, alert)
    histories = _histories(connection, earlier)
    covering = verdicts.covering(0, None)
    communities = {row.id: row for row in roster.all_communities(connection) if not row.retired}
    decided = {
        id_: verdict
        for id_ in (covering.keys() | histories.keys()) & communities.keys()
        if (verdict := verdicts.verdict(id_, histories.get(id_, History()), covering.get(id_, ())))
    }
    allies = communities.keys() & {communities[id_].ally_id for id_ in decided}
    devices: dict[int | None, list[tuple[int, str]]] = defaultdict(list)
    for row in usage.devices(connection, decided.keys() | allies):
        devices[row.community_id].append((row.step, row.channel))
    allowed = settings.channels.keys() - barred_channels(settings, alert.status, alert.scope)
    not_for_allies = barred_from_allies(settings) | set(down)

    @cache
    def fit_for(threat: Threat) -> set[str]:
        return allowed - barred_below(settings, threat)

    paths: dict[Path, list[Reached]] = {path: [] for path in Path}
    for id_, verdict in sorted(decided.items(), key=lambda one: communities[one[0]].folded_name):
        # A follow-up goes wherever the warning went, however mild it is (rule 9).
        fit = allowed if id_ in histories else fit_for(verdict.threat)
        path, detail = _own_path(devices[id_], fit, down)
        ally = communities[id_].ally_id
        asks = verdict.purpose is Purpose.WARNING or id_ in histories
        may_know = alert.scope is not Scope.PRIVATE or ally in decided
        can_carry = any(channel in fit and channel not in not_for_allies for _, channel in devices[ally])
        if path not in (Path.DIRECT, Path.LATE) and ally and asks and may_know and can_carry:
            path, detail = Path.ALLY, communities[ally].name
        paths[path].append(Reached(communities[id_], detail))

    def under(status: Status) -> int:
        others = set(alerts.unexpired(connection, status, now)) - {row.id for row in earlier}
        standing = targets.of(others) & targets.standing_warnings(Purpose.WARNING, now)
        return len(targets.communities_in(connection, standing) & decided.keys()) if others else 0

    carrying = set().union(*(fit_for(verdict.threat) for verdict in verdicts.placed()))
    if earlier and verdicts.ends_warnings:
        carrying = allowed
    return Reach(
        paths,
        Counter(verdict.purpose for verdict in decided.values()),
        sorted(name for name in carrying if settings.channels[name].abilities.area and name not in down),
        under(Status.ACTUAL),
        under(Status.EXERCISE),
        verdicts.expired,
    )


def _own_path(devices: list[tuple[int, str]], fit: set[str], down: Collection[str]) -> tuple[Path, str]:
    usable = sorted(device for device in devices if device[1] in fit)
    working = [device for device in usable if device[1] not in down]
    if working and working[0][0] == usable[0][0]:
        return Path.DIRECT, ""
    at_fault = ", ".join(sorted({channel for _, channel in set(usable or devices) - set(working)}))
    path = Path.LATE if working else Path.DOWN if usable else Path.NOT_CARRIED if devices else Path.NO_DEVICE
    return path, at_fault


def _incident(connection: sa.Connection, alert: Alert) -> list[AlertRow]:
    named = (alerts.by_key(connection, key) for key in (alert.references if alert.is_follow_up else ()))
    incidents = {row.incident_id for row in named if row and row.status == alert.status}
    return list(alerts.of_incidents(connection, incidents)) if incidents else []


def _histories(connection: sa.Connection, earlier: list[AlertRow]) -> dict[int, History]:
    private = {row.id for row in earlier if row.scope == Scope.PRIVATE}
    histories = {}
    for row in targets.current(connection, targets.of([row.id for row in earlier])) if earlier else ():
        warned = row.purpose == Purpose.WARNING
        ever = warned or row.warning_id is not None
        histories[row.community_id] = History(True, ever, warned, row.alert_id in private)
    return histories
