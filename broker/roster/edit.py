"""Changes one community or device by hand, with the checks of an import. All of it blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from hashlib import blake2s

import sqlalchemy as sa

from broker.clock import Clock
from broker.errors import InputError
from broker.roster.changes import COMMUNITY_FACTS, counted
from broker.roster.differences import cells_of, contrast
from broker.roster.given import read_typed, unplaced
from broker.roster.matching import by_name, close_namesakes, find_allies
from broker.roster.model import (
    Community,
    Device,
    Roster,
    facts_of,
    fill_blanks,
    share_languages,
    stored_device,
)
from broker.roster.outside import boundary_notes
from broker.roster.shared_addresses import is_phone_number, shared_addresses
from broker.settings import Settings
from broker.store import events
from broker.store.engine.database import Database
from broker.store.roster import roster as store
from broker.store.roster import roster_lookup
from broker.store.roster.areas import fold_geocode
from broker.tables.positions import swaps

Cells = Mapping[str, str]  # what was typed, by column

_ANYWHERE = {"community": "-", "latitude": "1", "longitude": "1"}  # a row must have a community


class NotInRoster(InputError):
    pass


class ChangedMeanwhile(InputError):
    pass


@dataclass(frozen=True)
class Record:
    """One stored community."""

    id: int
    community: Community
    ally_id: int | None
    devices: dict[int, Device]  # in use
    device_ids: dict[tuple[str, str], int]  # retired ones too

    def device(self, device_id: int) -> Device:
        if device_id not in self.devices:
            raise NotInRoster(f'"{self.community.name}" has no such device. It may have been removed.')
        return self.devices[device_id]


@dataclass(frozen=True)
class Saved:
    community_id: int
    notes: list[str]


def record_of(connection: sa.Connection, community_id: int) -> Record:
    row = roster_lookup.by_id(connection, community_id)
    if row is None:
        raise NotInRoster("That community is not in the roster. It may have been removed.")
    geocodes = roster_lookup.geocodes_of(connection, row.id) or None
    rows = roster_lookup.devices_of(connection, [row.id])
    return Record(
        row.id,
        Community(
            row.name,
            row.latitude,
            row.longitude,
            geocodes,
            row.population,
            row.ally,
            safe_place=row.safe_place,
        ),
        row.ally_id,
        {d.id: stored_device(d) for d in rows if not d.retired},
        {(d.channel, d.address): d.id for d in rows},
    )


def version_of(thing: Community | Device) -> str:
    """A form carries this, so that saving it cannot undo a colleague's change unseen."""
    return blake2s(repr(cells_of(thing)).encode(), digest_size=8).hexdigest()


@dataclass(frozen=True)
class Editor:
    """Bad input raises InputError, with nothing changed. A blank cell clears what was stored."""

    database: Database
    settings: Settings
    clock: Clock
    actor: str

    def save_community(self, community_id: int | None, cells: Cells, version: str = "") -> Saved:
        """With no id it is added, or brought back if it had been removed."""
        typed = read_typed(cells, self.settings)
        new = typed.communities[0]
        while True:
            # Every community is read before taking the write lock, for which alerts must wait.
            with self.database.reading() as connection:
                seen = store.revision(connection)
                old = None if community_id is None else record_of(connection, community_id)
                rows = store.all_communities(connection)
                moved = old is None or old.community.position != new.position
                outside = boundary_notes(connection, [new]) if moved else []
            if old:
                _check_version(old.community, version)
            others = {Community(r.name, r.latitude, r.longitude): r for r in rows if r.id != community_id}
            twin = next((row for other, row in others.items() if other.place == new.place), None)
            if twin and (old or not twin.retired):
                state = "was removed, and comes back if it is added" if twin.retired else "is in the roster"
                raise InputError(f'community "{twin.name}" at this same position {state}')
            in_use = {other: row.id for other, row in others.items() if not row.retired}
            ally_id, notes = _among_others(typed, in_use, old)
            notes += [note for _, note in outside]
            if old and not contrast(old.community, new):
                return Saved(old.id, notes)
            with self.database.writing() as connection:
                if store.revision(connection) == seen:
                    key = _put_community(connection, twin.id if twin else community_id, new, ally_id)
                    detail = contrast(old.community if old else None, new)
                    self._log(connection, key, f'{"changed" if old else "added"} "{new.name}": {detail}')
                    return Saved(key, notes)

    def remove_community(self, community_id: int) -> str:
        """What was done, in words."""
        with self.database.writing() as connection:
            old = record_of(connection, community_id)
            # A retired ally carries no word, and an export that named it would not import.
            allied = roster_lookup.allied_to(connection, old.id)
            store.update_communities(connection, {row.id: {"ally_id": None} for row in allied})
            store.update_communities(connection, {old.id: {"retired": True}})
            store.update_devices(connection, {key: {"retired": True} for key in old.devices})
            done = f'removed "{old.community.name}" and its {counted(len(old.devices), "device")}'
            if allied:
                done += f"; left with no ally: {', '.join(row.name for row in allied)}"
            self._log(connection, old.id, done)
        return done

    def save_device(self, community_id: int, device_id: int | None, cells: Cells, version: str = "") -> Saved:
        """A new address is a new device, so that the log still says where earlier alerts went."""
        typed = read_typed({**cells, **_ANYWHERE}, self.settings)
        if not typed.device_count:
            raise InputError("channel is empty", "address is empty")
        ((key, new),) = typed.communities[0].devices.items()
        fill_blanks(new)
        what = " ".join(key)
        with self.database.writing() as connection:
            record = record_of(connection, community_id)
            old = None if device_id is None else record.device(device_id)
            if old:
                _check_version(old, version)
            known = record.device_ids.get(key)
            if known != device_id and known in record.devices:
                raise InputError(f'{what} is already a device of "{record.community.name}"')
            share_languages([new, *(replace(d) for d in record.devices.values() if d is not old)])
            notes = [*typed.notes, *self._sharing(connection, record, new, old)]
            if old and cells_of(old) == cells_of(new):
                return Saved(record.id, notes)
            values = facts_of(new) | {"retired": False}
            if known is None:
                own = {"community_id": record.id, "channel": new.channel, "address": new.address}
                store.add_devices(connection, [values | own])
            else:
                store.update_devices(connection, {known: values})
            done = f"{'changed' if old else 'added'} {what}"
            if old and device_id and device_id != known:
                store.update_devices(connection, {device_id: {"retired": True}})
                done = f"replaced {old.channel} {old.address} with {what}"
            self._log(connection, record.id, ": ".join(filter(None, (done, contrast(old, new)))))
        return Saved(record.id, notes)

    def remove_device(self, community_id: int, device_id: int) -> str:
        """What was done, in words."""
        with self.database.writing() as connection:
            old = record_of(connection, community_id).device(device_id)
            store.update_devices(connection, {device_id: {"retired": True}})
            done = f"removed {old.channel} {old.address}"
            self._log(connection, community_id, done)
        return done

    def _sharing(
        self, connection: sa.Connection, record: Record, new: Device, old: Device | None
    ) -> list[str]:
        """Gives the notes on a shared address that a device would get in a file."""
        channels = self.settings.channels
        others = [
            Community(name, 0, 0, devices={(channel, new.address): Device(channel, new.address)})
            for channel in (channels if is_phone_number(new.address) else [new.channel])
            for name in roster_lookup.other_holders(connection, record.id, channel, new.address)[:1]
        ]
        kept = [device for device in record.devices.values() if device is not old]
        own = replace(record.community, devices={(d.channel, d.address): d for d in (*kept, new)})
        broadcast = {name for name, channel in channels.items() if channel.abilities.broadcast}
        return [note for _, note in shared_addresses([*others, own], broadcast)]

    def _log(self, connection: sa.Connection, community_id: int, done: str) -> None:
        store.mark_changed(connection)
        # An import's kind, since scores find the roster as it was by that: see `past_roster`.
        kind, now = events.Kind.ROSTER_IMPORTED, self.clock.now()
        events.append(connection, now, self.actor, kind, f"by hand: {done}", community_id=community_id)


def _check_version(stored: Community | Device, version: str) -> None:
    if version != version_of(stored):
        raise ChangedMeanwhile("Someone else changed this after you opened it, so nothing was saved.")


def _among_others(
    typed: Roster, others: dict[Community, int], old: Record | None
) -> tuple[int | None, list[str]]:
    """Its ally's id, and the notes that it would get in a file of the whole roster."""
    new, notes = typed.communities[0], list(typed.notes)
    if old is None or old.community.position != new.position:
        for swap in swaps([new.position, *(other.position for other in others)]):
            if swap.index == 0 and swap.certain:
                raise InputError(swap.reason)
            notes += [swap.reason] * (swap.index == 0)
    new.row = 1  # only what has a row is compared with its namesakes
    named = by_name([new, *others])
    by_id = {key: other for other, key in others.items()}
    present = {new: by_id[old.ally_id]} if old and old.ally_id in by_id else {}
    try:
        ally = find_allies(typed, named, present, notes).get(new)
    except InputError as error:
        raise InputError(*unplaced(error.problems)) from None
    new.ally = ally.name if ally else None
    notes += close_namesakes(typed, named)
    return others[ally] if ally else None, unplaced(notes)


def _put_community(connection: sa.Connection, key: int | None, new: Community, ally_id: int | None) -> int:
    values = {name: getattr(new, name) for name in COMMUNITY_FACTS}
    values |= {"folded_name": store.fold(new.name), "ally_id": ally_id, "retired": False}
    if key is None:
        (key,) = store.add_communities(connection, [values])
    else:
        store.update_communities(connection, {key: values})
    geocodes = [
        {"community_id": key, "scheme": scheme, "code": code, "folded": fold_geocode(scheme, code)}
        for scheme, code in new.geocodes or ()
    ]
    store.replace_geocodes(connection, [key], geocodes)
    return key
