"""Imports a roster: all of it in one transaction, or none of it."""

from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from broker.clock import Clock
from broker.roster.changes import COMMUNITY_FACTS, Changes, Tally, changes_for
from broker.roster.edit import ChangedMeanwhile
from broker.roster.model import Community, Roster, facts_of
from broker.roster.outside import boundary_notes
from broker.roster.reading import read_roster
from broker.roster.stored import Stored, stored_roster
from broker.settings import Settings
from broker.store import events
from broker.store.engine.database import Database
from broker.store.roster import roster as store
from broker.store.roster.areas import fold_geocode


@dataclass(frozen=True)
class ImportReport:
    communities: int  # these three are counts in the file
    guardians: int
    devices: int
    community_changes: Tally
    device_changes: Tally
    notes: list[str]

    @property
    def changed(self) -> bool:
        return not self.community_changes == self.device_changes == Tally()

    @property
    def summary(self) -> str:
        return f"communities: {self.community_changes}; devices: {self.device_changes}"


def import_roster(
    database: Database,
    settings: Settings,
    path: Path,
    *,
    actor: str,
    dry_run: bool = False,
    replace: bool = False,
    encoding: str | None = None,
) -> ImportReport:
    """Raises InputError with every problem found, having changed nothing."""
    roster = read_roster(path, settings, encoding=encoding)
    return store_roster(database, settings, roster, actor=actor, dry_run=dry_run, replace=replace)


def store_roster(
    database: Database,
    settings: Settings,
    roster: Roster,
    *,
    actor: str,
    dry_run: bool = False,
    replace: bool = False,
    clock: Clock | None = None,
    revision: bytes | None = None,
) -> ImportReport:
    """With the `revision` that a preview saw, raises ChangedMeanwhile rather than do what it did not show.

    That of a roster that was never changed is empty.
    """
    broadcast = {name for name, channel in settings.channels.items() if channel.abilities.broadcast}
    counts = (len(roster.communities), roster.guardian_count, roster.device_count)
    while True:
        # The comparison is made before taking the write lock, for which a running hub's alerts must wait.
        with database.reading() as connection:
            seen, stored = store.revision(connection), stored_roster(connection)
            outside = [roster.at(*note) for note in boundary_notes(connection, roster.communities)]
        if revision is not None and (seen or b"") != revision:
            raise ChangedMeanwhile("The roster has changed since that preview, so nothing was imported.")
        changes = changes_for(roster, stored, broadcast=broadcast, replacing=replace)
        tallies = (changes.community_tally, changes.device_tally)
        report = ImportReport(*counts, *tallies, changes.notes + roster.notes + outside)
        if dry_run or not report.changed:
            return report
        with database.writing() as connection:
            if store.revision(connection) == seen:
                store.mark_changed(connection)
                _store_devices(connection, changes, stored, _store_communities(connection, changes))
                detail = f"{Path(roster.source).name}: {report.summary}"
                now = (clock or Clock()).now()
                events.append(connection, now, actor, events.Kind.ROSTER_IMPORTED, detail)
                return report


def _store_communities(connection: sa.Connection, changes: Changes) -> dict[Community, int]:
    def values(community: Community, ally_id: int | None) -> store.Values:
        facts = {name: getattr(community, name) for name in COMMUNITY_FACTS}
        return facts | {"folded_name": store.fold(community.name), "ally_id": ally_id, "retired": False}

    # An ally may be new as well, so new communities get theirs once all have ids.
    new = [community for community in changes.communities if community not in changes.ids]
    new_ids = store.add_communities(connection, [values(community, None) for community in new])
    ids = changes.ids | dict(zip(new, new_ids, strict=True))
    ally_ids = {community: ids[ally] for community, ally in changes.allies.items()}
    store.update_communities(
        connection,
        {
            ids[community]: values(community, ally_ids.get(community))
            for community in changes.communities
            if community in changes.ids or community in ally_ids
        },
    )
    store.update_communities(connection, {key: {"retired": True} for key in changes.retired_communities})
    geocodes = [
        {"community_id": ids[community], "scheme": scheme, "code": code, "folded": fold_geocode(scheme, code)}
        for community in changes.communities
        for scheme, code in community.geocodes or ()
    ]
    store.replace_geocodes(connection, [ids[community] for community in changes.communities], geocodes)
    return ids


def _store_devices(
    connection: sa.Connection, changes: Changes, stored: Stored, ids: dict[Community, int]
) -> None:
    added, updated = [], {}
    for community, device in changes.devices:
        values = facts_of(device) | {"retired": False}
        key = (ids[community], device.channel, device.address)
        if key in stored.device_ids:
            updated[stored.device_ids[key]] = values
        else:
            added.append(values | dict(zip(("community_id", "channel", "address"), key, strict=True)))
    store.add_devices(connection, added)
    store.update_devices(connection, updated)
    store.update_devices(connection, {key: {"retired": True} for key in changes.retired_devices})
