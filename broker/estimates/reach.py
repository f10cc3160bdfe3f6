"""Works out who an alert would reach and who it would not, as things stand. Nothing is stored or sent."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa

from broker.cap.model import Alert, Status
from broker.channel import Purpose
from broker.estimates.dry_run import CommunityPlan, DryRun, dry_run
from broker.estimates.oversize import Oversize, oversize_of
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.verdicts import Doubt
from broker.settings import Settings
from broker.store.relay import alerts, targets
from broker.store.roster import roster
from broker.store.tables.roster import CommunityRow, DeviceRow
from broker.store.views import standing
from broker.store.views.standing import Overlap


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
    run: DryRun
    overlaps: Sequence[Overlap]  # the real warnings of other incidents that stand in its communities
    told_of: Mapping[
        str, int
    ]  # by such an incident: how many communities' stand-downs will say that it stands
    kept: Mapping[Doubt, Sequence[CommunityRow]]  # where it would leave a warning standing in doubt
    just_outside: Sequence[CommunityRow]  # of a shape drawn here, and so not warned
    oversize: Oversize | None

    @property
    def ends_on(self) -> list[str]:
        """Lists the area channels on which it would cancel or clear a warning."""
        ends = (Purpose.CANCEL, Purpose.ALL_CLEAR)
        return [name for name, own in self.run.areas.items() if any(one.purpose in ends for one in own)]

    def told(self, purpose: str) -> list[CommunityRow]:
        """Lists the communities that would get one kind of message."""
        return [plan.community for plan in _in_use(self.run) if plan.verdict.purpose == purpose]

    def warned_before(self, *, asked_again: bool) -> list[CommunityPlan]:
        """Lists the plans that replace a standing warning with one that wants an answer, new or not."""
        return [
            plan
            for plan in _in_use(self.run)
            if plan.last and plan.last.purpose == plan.verdict.purpose == Purpose.WARNING
            if plan.verdict.wants_answer and plan.verdict.asks_again is asked_again
        ]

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
    """Sorts the communities of a dry run by how the alert would get there. `down` names dead channels."""
    run = dry_run(connection, settings, position_cache, alert, now, even_if_stored=True)
    working = settings.channels.keys() - set(down)
    plans = _in_use(run)
    allies = {
        row.id: row.name
        for row in roster.communities_with(connection, {p.community.ally_id or 0 for p in plans})
    }
    paths: dict[Path, list[Reached]] = {path: [] for path in Path}
    for plan in plans:
        assert run.recipients
        id_, ally = plan.community.id, plan.community.ally_id
        path, detail = _own_path(plan, run.recipients.own[id_], run.recipients.usable(id_), working)
        can_carry = any(device.channel in working for device in run.recipients.of_ally(id_))
        if path not in (Path.DIRECT, Path.LATE) and ally and can_carry:
            path, detail = Path.ALLY, allies[ally]
        paths[path].append(Reached(plan.community, detail))

    def under(status: Status) -> int:
        others = set(alerts.unexpired(connection, status, now)) - {row.id for row in run.incident}
        warnings = targets.of(others) & targets.standing_warnings(Purpose.WARNING, now)
        return (
            len(targets.communities_in(connection, warnings) & {plan.community.id for plan in plans})
            if others
            else 0
        )

    own = [row.id for row in run.incident]
    ended = [plan.community.id for plan in plans if plan.verdict.purpose.stands_down]
    return Reach(
        paths,
        Counter(plan.verdict.purpose for plan in plans),
        [name for name in run.areas if name in working],
        under(Status.ACTUAL),
        under(Status.EXERCISE),
        run.facts.expired,
        run,
        standing.overlaps(connection, own, [*(plan.community.id for plan in plans), *run.doubts], now),
        {one.incident_id: one.n for one in standing.overlaps(connection, own, ended, now)},
        {
            doubt: _by_name(connection, [id_ for id_, its in run.doubts.items() if its is doubt])
            for doubt in sorted(set(run.doubts.values()))
        },
        _by_name(connection, _just_outside(run)),
        oversize_of(alert, position_cache.places(connection)),
    )


def _in_use(run: DryRun) -> list[CommunityPlan]:
    return [plan for plan in run.plans if not plan.community.retired]


def _by_name(connection: sa.Connection, ids: Collection[int]) -> list[CommunityRow]:
    rows = (row for row in roster.communities_with(connection, ids) if not row.retired)
    return sorted(rows, key=lambda row: (row.folded_name, row.id))


def _just_outside(run: DryRun) -> set[int]:
    facts = run.facts
    beside = facts.coverage.places.narrowed(
        lambda place: not facts.withholds_from(place) and facts.warnings.intersection(place.just_outside)
    )
    return set(beside) - {plan.community.id for plan in run.plans if plan.verdict.purpose is Purpose.WARNING}


def _own_path(
    plan: CommunityPlan, own: Sequence[DeviceRow], usable: Sequence[DeviceRow], working: Collection[str]
) -> tuple[Path, str]:
    if any(one.channel in working and one.community_id == plan.community.id for one in plan.devices):
        return Path.DIRECT, ""
    at_fault = {one.channel for one in usable if one.channel not in working} or {one.channel for one in own}
    if any(one.channel in working for one in usable):
        path = Path.LATE
    else:
        path = Path.DOWN if usable else Path.NOT_CARRIED if own else Path.NO_DEVICE
    return path, ", ".join(sorted(at_fault))
