"""Evaluators' entries: checked against the incident, and then only ever appended."""

import secrets
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from phonenumbers import MatchType, is_number_match

from broker.drills.facts import FACTS, CommunityFacts, Subject, Value, cell, one_line, plain
from broker.drills.observe import Basis, Observed, observe
from broker.errors import InputError, suggest
from broker.store import events
from broker.store.drills import observations
from broker.store.engine.database import Database
from broker.store.events import Kind
from broker.store.roster.roster import fold

_AT_A_TIME = 500  # rows in one write, since an alert waits behind it
_LONGEST_TEXT = 1000


@dataclass(frozen=True)
class Entry:
    """Of a `subject` by its id, or of a community, or of its device with this channel or address."""

    facts: Mapping[str, Value | None]  # None withdraws what was entered before
    community: str | None = None
    channel: str | None = None
    address: str | None = None
    subject: str | None = None
    note: str = ""


@dataclass(frozen=True)
class Batch:
    alert_id: int
    via: str
    rows: list[dict[str, Any]]
    notes: Sequence[str] = ()


class Subjects:
    """Finds what an entry is about. Raises ValueError with a sentence for the user."""

    def __init__(self, observed: Observed, basis: Basis) -> None:
        self._suspended = set(map(fold, observed.suspended))
        self._catalogue = basis.catalogue
        self._communities = observed.communities
        self._by_id = {s.id: s for v in observed.communities.values() for s in (v.whole, *v.devices)}
        self._by_name: dict[str, list[CommunityFacts]] = defaultdict(list)
        for known in observed.communities.values():
            self._by_name[known.whole.community.folded_name].append(known)

    def was_suspended(self, community: str) -> bool:
        return fold(community) in self._suspended and fold(community) not in self._by_name

    def find(
        self, subject: str | None, community: str | None, channel: str | None, address: str | None
    ) -> Subject:
        if community and self.was_suspended(community):
            raise ValueError(f'a real warning suspended the drill in "{community}", so it is not scored')
        if subject:
            found = self._by_id.get(subject)
            if found is None or (community and fold(community) != found.community.folded_name):
                raise ValueError(f'"{subject}" is not a subject of {community or "this incident"}')
            return found
        if not community:
            raise ValueError("name a community or a subject")
        communities = self._by_name.get(fold(community))
        if not communities:
            raise ValueError(f'no community called "{community}" was warned in this incident')
        if not (channel or address):
            fits = [known.whole for known in communities]
        else:
            fits = [
                s
                for known in communities
                for s in known.devices
                if s.device
                and (not channel or channel.casefold() == s.device.channel)
                and (not address or _same_address(address, s.device.address))
            ]
        wanted = " ".join(filter(None, (channel, address)))
        if not fits:
            raise ValueError(f'"{community}" had no device that is {wanted}')
        if len(fits) > 1:
            ids = ", ".join(s.id for s in fits[:10])
            raise ValueError(f'"{community}" {wanted} could be any of the subjects {ids}; say which')
        return fits[0]

    def row(self, subject: Subject, name: str, value: str, note: str) -> dict[str, Any]:
        """`value` is a cell, and an empty one withdraws."""
        control = not self._communities[subject.community.id].devices
        if not subject.device and name not in ("minutes", "acknowledged", *["received"] * control):
            raise ValueError(f"{name} is a fact of a device, and none is named")
        if name == "model" and value:
            known = {model.casefold(): model for model in self._catalogue}
            if value.casefold() not in known:
                hint = suggest(value.upper(), self._catalogue)
                raise ValueError(f'model "{value}" is not in the catalogue; {hint}')
            value = known[value.casefold()]
        if max(len(value), len(note)) > _LONGEST_TEXT:
            raise ValueError(f"a failure or a note may have at most {_LONGEST_TEXT:,} characters")
        about = {"community_id": subject.community.id, "device_id": subject.device_id}
        return about | {"fact": name, "value": value or None, "note": one_line(note)}


def _checked(name: str, value: Value | None) -> str:
    if name not in FACTS:
        raise ValueError(f'"{name}" cannot be observed; {suggest(name, FACTS)}')
    written = (
        value.strip() if isinstance(value, str) else str(value) if isinstance(value, float) else cell(value)
    )
    try:
        return written and cell(FACTS[name].parse(written))
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None


def check_entries(
    connection: sa.Connection, basis: Basis, alert_id: str, entries: Sequence[Entry], via: str
) -> Batch:
    observed = observe(connection, basis, alert_id)
    subjects = Subjects(observed, basis)
    rows, problems = [], []
    for number, entry in enumerate(entries, 1):
        try:
            subject = subjects.find(entry.subject, entry.community, entry.channel, entry.address)
            if not entry.facts:
                raise ValueError(f"it observes nothing; give any of {', '.join(FACTS)}")
            for name, value in entry.facts.items():
                rows.append(subjects.row(subject, name, _checked(name, value), entry.note))
        except ValueError as error:
            problems.append(f"observation {number}: {error}")
    if problems:
        raise InputError(*problems)
    return Batch(observed.first.id, via, rows)


async def append(database: Database, now: datetime, actor: str, batch: Batch) -> None:
    def finish(connection: sa.Connection) -> None:
        observations.finish_batch(connection, key, batch.alert_id, now, actor, batch.via)
        detail = f"{len(batch.rows)} {batch.via}"
        events.append(connection, now, actor, Kind.OBSERVED, detail, alert_id=batch.alert_id)

    key = secrets.token_hex(8)
    for start in range(0, len(batch.rows), _AT_A_TIME):
        await database.write(observations.add, key, batch.rows[start : start + _AT_A_TIME])
    if batch.rows:
        await database.write(finish)


def listed(connection: sa.Connection, basis: Basis, alert_id: str) -> dict[str, Any]:
    """Each fact as it now stands with its source, and every entry ever made, as JSON."""
    observed = observe(connection, basis, alert_id)
    return {
        "subjects": [
            {
                "subject": s.id,
                "community": s.community.name,
                "channel": s.device and s.device.channel,
                "address": s.device and s.device.address,
                **{name: plain(s.value(name)) for name in FACTS},
                "sources": {name: fact.source for name, fact in s.facts.items()},
            }
            for known in observed.communities.values()
            for s in (known.whole, *known.devices)
        ],
        "suspended": observed.suspended,
        "entries": [
            {
                "id": entry.id,
                "subject": f"d{entry.device_id}" if entry.device_id else f"c{entry.community_id}",
                "fact": entry.fact,
                "value": entry.value and plain(FACTS[entry.fact].parse(entry.value)),
                "note": entry.note,
                "actor": entry.actor,
                "at": entry.at.isoformat(timespec="milliseconds"),
                "via": entry.via,
            }
            for entry in observations.entered(connection, observed.alert_ids)
        ],
    }


def _same_address(typed: str, stored: str) -> bool:
    """A phone number may be typed in its local form, or have lost its zero or plus in a spreadsheet."""
    if stored.startswith("+") and not any(map(str.isalpha, typed + stored)):
        return typed == stored or is_number_match(stored, typed) >= MatchType.NSN_MATCH
    return typed == stored
