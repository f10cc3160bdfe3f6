"""Stores the messages of one reading, each alert once, and sets aside those that need no decision."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import MsgType, Reference, Status
from broker.errors import InputError
from broker.issuing.signatures import signature_in
from broker.relay.intake import read_within_limits
from broker.settings import Settings
from broker.sources import area_copies
from broker.sources.arrival import Arrival, content_of, digest_of, key_of, store
from broker.sources.family import OUT, alert_of
from broker.store.relay import alerts
from broker.store.sources import items
from broker.store.sources.items import ItemState
from broker.store.tables.sources import ItemFacts


def by_incident(settings: Settings, now: datetime, arrivals: Sequence[Arrival]) -> list[list[Arrival]]:
    """Groups what must be judged together: alerts that name each other, and the parts of a bulletin.

    The groups, and the alerts in each, are oldest first. It blocks, so call it in a thread.
    """
    whole = sorted(_joined(settings, now, arrivals), key=lambda one: (one.alert.sent, one.alert.is_follow_up))
    groups: list[tuple[set[object], list[int]]] = []
    for position, alert in enumerate(one.alert for one in whole):
        ties: set[object] = {alert.key}
        if alert.is_follow_up:
            ties |= {(alert.sender, alert.sent), *alert.references}
        near = [group for group in groups if not ties.isdisjoint(group[0])]
        groups = [group for group in groups if ties.isdisjoint(group[0])]
        members = sorted(n for _, own in near for n in own)
        groups.append((ties.union(*(own for own, _ in near)), [*members, position]))
    return [[whole[n] for n in members] for _, members in groups]


def _joined(settings: Settings, now: datetime, arrivals: Sequence[Arrival]) -> list[Arrival]:
    """Makes one alert of the copies that a reading has for each area."""
    by_key: dict[Reference, list[list[Arrival]]] = defaultdict(list)
    for arrival in {one.digest: one for one in arrivals}.values():
        sets = by_key[arrival.alert.key]
        first = sets[-1][0] if sets else None
        if (
            first
            and _standing(first) == _standing(arrival)
            and area_copies.adds_to(arrival.alert, first.alert)
        ):
            sets[-1].append(arrival)
        else:
            sets.append([arrival])
    found = []
    for copies in (copies for sets in by_key.values() for copies in sets):
        caps = [one.checked.cap for one in copies]
        whole = _with_caps(settings, now, copies[0], caps) if len(copies) > 1 else None
        found += [whole] if whole else copies
    return found


def _standing(arrival: Arrival) -> tuple[bool, ...]:
    """Sums up its signature. Copies are joined only where they are believed alike."""
    return *signature_in(arrival.checked.findings).values(), arrival.checked.suspect


def _with_caps(settings: Settings, now: datetime, arrival: Arrival, caps: Sequence[bytes]) -> Arrival | None:
    """Returns the arrival with these copies joined as its content, unless that is past the hub's limits."""
    cap = area_copies.joined(caps)
    reading = read_within_limits(cap, settings, now)
    if reading.alert is None:
        return None
    checked = replace(arrival.checked, cap=cap, reading=reading)
    return replace(arrival, checked=checked, alert=reading.alert, digest=digest_of(reading.alert))


def enter(
    connection: sa.Connection, settings: Settings, now: datetime, arrival: Arrival
) -> tuple[ItemFacts | None, bool]:
    """Returns the item, and whether its state is yet to be decided. Raises InputError.

    There is no item for the hub's own alert come back.
    """
    alert = arrival.alert
    if alert.sender.casefold() == settings.hub.sender.casefold():
        if alerts.by_key(connection, alert.key):
            return None, False
        raise InputError(f'"{alert.identifier}" was refused: no source may speak as this hub')
    senders = settings.sources[arrival.source].senders
    if senders and alert.sender not in senders:
        raise InputError(f'"{alert.identifier}" was refused: {alert.sender} is not among its `senders`')
    twins = [row for row in items.with_keys(connection, [key_of(alert.key)]) if row.source == arrival.source]
    for twin in twins:
        if twin.digest == arrival.digest or area_copies.is_part_of(alert, alert_of(connection, twin)):
            return twin, False
    latest = max(twins, key=lambda row: row.id, default=None)
    if latest and (grown := _add_areas(connection, settings, now, latest, arrival)):
        return grown, grown.state != ItemState.HELD
    item = store(connection, settings, now, arrival)
    if alert.msg_type in (MsgType.ACK, MsgType.ERROR):
        if any(alerts.by_key(connection, key) for key in alert.references):
            state, reason = ItemState.SENDING, ""  # to be logged against that alert
        else:
            state, reason = ItemState.IGNORED, "It answers no alert of this hub's."
    elif alert.status not in (Status.ACTUAL, Status.EXERCISE):
        state, reason = ItemState.IGNORED, f"A {alert.status} message is sent to nobody."
    else:
        return item, True
    return items.change(connection, item.id, state=state, reason=reason), False


def _add_areas(
    connection: sa.Connection, settings: Settings, now: datetime, twin: ItemFacts, arrival: Arrival
) -> ItemFacts | None:
    """Joins a copy for another area to the item that came first, unless that has been acted on."""
    if (
        twin.state in (*OUT, ItemState.DISMISSED, ItemState.DUPLICATE, ItemState.IGNORED)
        or (twin.signed, twin.intact, twin.trusted, twin.suspect) != _standing(arrival)
        or not area_copies.adds_to(arrival.alert, alert_of(connection, twin))
    ):
        return None
    whole = _with_caps(settings, now, arrival, [items.cap_of(connection, twin.id), arrival.checked.cap])
    if whole is None:
        return None
    return items.change(connection, twin.id, **content_of(settings, twin.received_at, whole))
