"""All that is known of an incident: the roster as it was, then the log, then evaluators' entries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import sqlalchemy as sa

from broker.channel import Purpose
from broker.drills.facts import FACTS, CommunityFacts, Fact, Subject
from broker.drills.log import Log
from broker.errors import InputError
from broker.scoring.catalogue import Model, load_catalogue
from broker.scoring.drill import NEVER
from broker.settings import Settings
from broker.store.drills import drills, observations
from broker.store.drills.drills import Run
from broker.store.drills.observations import Entered, PastDevice, WarnedCommunity
from broker.store.relay import alerts
from broker.store.tables.relay import AlertRow

_ROSTER = "the roster"


@dataclass(frozen=True)
class Basis:
    """What observing needs of the settings, in a form that can be handed to another process."""

    catalogue: Mapping[str, Model]
    usual_models: Mapping[str, str | None]  # by channel
    table_rows: int
    now: datetime

    @classmethod
    def of(cls, settings: Settings, now: datetime) -> "Basis":
        usual = {name: channel.abilities.model for name, channel in settings.channels.items()}
        return cls(load_catalogue(settings.hub.catalogue), usual, settings.limits.table_rows, now)

    def at(self, now: datetime) -> "Basis":
        return replace(self, now=now)


@dataclass
class Observed:
    first: AlertRow  # the incident's first alert
    alert_ids: list[int]
    run: Run | None  # where it is a run of a drill
    hazard_duration: timedelta | None
    communities: dict[int, CommunityFacts] = field(default_factory=dict)
    suspended: list[str] = field(default_factory=list)
    timed_to_acknowledgment: set[int] = field(default_factory=set)
    still_open: bool = False


def observe(
    connection: sa.Connection, basis: Basis, alert_id: str, hazard_duration: timedelta | None = None
) -> Observed:
    """`alert_id` is any alert of the incident. A drill's own T stands where none is given."""
    named = alerts.by_public_id(connection, alert_id)
    if named is None:
        raise InputError(f'there is no alert with the id "{alert_id}"; `tocsin status` lists them')
    members = {row.id: row for row in alerts.of_incidents(connection, [named.incident_id])}
    run = drills.run_among(connection, members)
    if hazard_duration is None and run:
        hazard_duration = timedelta(seconds=run.hazard_seconds)
    found = Observed(members[min(members)], list(members), run, hazard_duration)

    def end_of(community: WarnedCommunity) -> datetime:
        alert = members[community.alert_id]
        end: datetime = alert.received_at + hazard_duration if hazard_duration else alert.expires_at
        return min(end, run.closed_at + timedelta(seconds=1)) if run and run.closed_at else end

    point = observations.roster_point(connection, members)
    for community in observations.targeted(connection, members, Purpose.WARNING, point):
        if community.suspended_at and community.suspended_at <= end_of(community):
            found.suspended.append(community.name)
        else:
            found.communities[community.id] = CommunityFacts(Subject(community, None))
    log = Log(observations.logged(connection, members, (Purpose.WARNING, Purpose.UNCHANGED)), basis.catalogue)
    for device in observations.devices_of(connection, members, point):
        known = found.communities.get(device.community_id)
        if known and (log.tried(device) or not (device.retired or device.later)):
            known.devices.append(_from_roster(basis, known.whole.community, device))

    for key, known in found.communities.items():
        community = known.whole.community
        over = bool(run and run.closed_at) or end_of(community) <= basis.now
        found.still_open |= not over
        log.fill_in(known, members[community.alert_id].received_at, over=over)
        if "acknowledged" in known.whole.facts and not log.activated(known):
            found.timed_to_acknowledgment.add(key)
    _apply(found, observations.entered(connection, members))
    for key, known in found.communities.items():
        _share_minutes(known)
        if known.whole.fact("minutes").entered:
            found.timed_to_acknowledgment.discard(key)
    return found


def _from_roster(basis: Basis, community: WarnedCommunity, device: PastDevice) -> Subject:
    usual = Fact(basis.usual_models.get(device.channel), "its channel's usual model")
    facts = {"model": Fact(device.model, _ROSTER) if device.model else usual}
    if device.signal_bars is not None:
        facts["signal_bars"] = Fact(device.signal_bars, _ROSTER)
    return Subject(community, device, facts)


def _apply(found: Observed, entries: Iterable[Entered]) -> None:
    """The latest entry for each fact stands."""
    latest: dict[tuple[int, int | None, str], Entered] = {}
    for entry in entries:
        latest[entry.community_id, entry.device_id, entry.fact] = entry
        known = found.communities.get(entry.community_id)
        if known and entry.device_id is None and entry.fact == "minutes":
            for subject in known.devices:  # a time for the whole community corrects those of its rows
                latest.pop((entry.community_id, subject.device_id, "minutes"), None)
    subjects = {
        (key, subject.device_id): subject
        for key in {key for key, _, _ in latest} & found.communities.keys()
        for subject in (found.communities[key].whole, *found.communities[key].devices)
    }
    for (key, device_id, name), entry in latest.items():
        if entry.value is not None and (about := subjects.get((key, device_id))):
            source = f"entry {entry.id} by {entry.actor}, {entry.at:%Y-%m-%d %H:%M} UTC, {entry.via}"
            about.facts[name] = Fact(FACTS[name].parse(entry.value), source, entered=True)
    for subject in subjects.values():
        if subject.value("received") and not subject.fact("failure").entered:
            subject.facts.pop("failure", None)


def _share_minutes(known: CommunityFacts) -> None:
    """A plan starts once for a community, so a time on one of its rows serves for those that have none."""
    whole = known.whole
    own = [subject.facts["minutes"] for subject in known.devices if "minutes" in subject.facts]
    if not whole.fact("minutes").entered and (started := [fact for fact in own if fact.value != NEVER]):
        whole.facts["minutes"] = min(started)
    plan = whole.fact("minutes")
    if not known.devices and plan.entered and plan.value != NEVER and not whole.fact("received").entered:
        whole.facts["received"] = Fact(True, plan.source)
    for subject in known.devices:
        if "minutes" in subject.facts:
            continue
        # A device earns no credit for a response that came before it had the alert.
        if isinstance(plan.value, float) and subject.received_after > plan.value:
            subject.facts["minutes"] = Fact(
                subject.received_after, f"its own receipt, later than {plan.source}"
            )
        else:
            subject.facts["minutes"] = Fact(plan.value, plan.source)
