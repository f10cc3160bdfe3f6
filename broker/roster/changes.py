"""Works out what a roster file would change in the stored roster, without changing it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from operator import attrgetter

from broker.roster.matching import by_name, close_namesakes, find_allies, identify
from broker.roster.model import Community, Device, Roster, fill_blanks, share_languages
from broker.roster.shared_addresses import shared_addresses
from broker.roster.stored import Stored
from broker.roster.swapped import swapped_for_stored
from broker.store.tables.roster import DEVICE_COLUMNS

COMMUNITY_FACTS = ("name", "latitude", "longitude", "population", "safe_place")
DEVICE_FACTS = tuple(DEVICE_COLUMNS)

_community_facts = attrgetter(*COMMUNITY_FACTS, "geocodes")
_device_facts = attrgetter(*DEVICE_FACTS)


@dataclass(frozen=True)
class Tally:
    added: int = 0  # or brought back
    updated: int = 0
    retired: int = 0

    def __str__(self) -> str:
        return f"{self.added} added, {self.updated} updated, {self.retired} retired"


@dataclass
class Changes:
    """Each community and device here is whole, as it is to be stored."""

    ids: dict[Community, int] = field(default_factory=dict)  # of those that have been stored before
    allies: dict[Community, Community] = field(default_factory=dict)
    communities: list[Community] = field(default_factory=list)  # to add or update
    devices: list[tuple[Community, Device]] = field(default_factory=list)  # to add or update
    retired_communities: list[int] = field(default_factory=list)
    retired_devices: list[int] = field(default_factory=list)
    community_tally: Tally = Tally()
    device_tally: Tally = Tally()
    notes: list[str] = field(default_factory=list)


def changes_for(roster: Roster, stored: Stored, *, broadcast: Collection[str], replacing: bool) -> Changes:
    """`broadcast` names the broadcast channels. Raises InputError for an ally that is nowhere."""
    changes = Changes()
    in_use = stored.in_use
    ids = identify(roster, stored, broadcast, changes.notes)
    merger = _Merger(replacing)
    olds: dict[Community, Community | None] = {}
    for given in roster.communities:
        old = in_use.get(ids[given]) if given in ids else None
        new = merger.merged(given, old)
        olds[new] = old
        if given in ids:
            changes.ids[new] = ids[given]

    mentioned = set(ids.values())
    absent = {key: old for key, old in in_use.items() if key not in mentioned}
    if not replacing:
        changes.ids |= {old: key for key, old in absent.items()}
    by_id = {key: community for community, key in changes.ids.items()}
    named = by_name([*olds, *(() if replacing else absent.values())])
    present = {
        by_id[key]: by_id[ally] for key, ally in stored.allies.items() if key in by_id and ally in by_id
    }
    changes.allies = find_allies(replace(roster, communities=list(olds)), named, present, changes.notes)
    changes.notes.extend(close_namesakes(roster, named))
    shared = shared_addresses([*(() if replacing else absent.values()), *olds], broadcast)
    changes.notes.extend(roster.at(*note) for note in sorted(shared))
    if swapped := swapped_for_stored(
        [new.position for new in olds], [old.position for old in in_use.values()]
    ):
        changes.notes.insert(0, roster.at(None, swapped))

    added_communities = added_devices = 0
    for new, old in olds.items():
        same_ally = old and changes.allies.get(new) is present.get(new) and bool(new.ally) == bool(old.ally)
        if not (old and same_ally and _community_facts(new) == _community_facts(old)):
            changes.communities.append(new)
            added_communities += old is None
        for key, device in new.devices.items():
            before = old.devices.get(key) if old else None
            if before is None or _device_facts(before) != _device_facts(device):
                changes.devices.append((new, device))
                added_devices += before is None

    given_devices = {ids[given]: given.devices for given in ids}
    unmentioned = [
        stored.device_ids[key, *device]
        for key, old in in_use.items()
        for device in old.devices
        if device not in given_devices.get(key, ())
    ]
    if replacing:
        changes.retired_communities, changes.retired_devices = list(absent), unmentioned
    else:
        changes.notes[:0] = (roster.at(None, note) for note in _kept(len(absent), len(unmentioned), merger))
    changes.community_tally = Tally(
        added_communities, len(changes.communities) - added_communities, len(changes.retired_communities)
    )
    changes.device_tally = Tally(
        added_devices, len(changes.devices) - added_devices, len(changes.retired_devices)
    )
    return changes


class _Merger:
    """A file that only adds a phone must not wipe the geocodes by which its village is warned."""

    def __init__(self, replacing: bool) -> None:
        self._replacing = replacing
        self.kept: set[str] = set()  # the columns in which a blank left a stored value

    def merged(self, given: Community, old: Community | None) -> Community:
        new = replace(given, devices={key: replace(device) for key, device in given.devices.items()})
        if old and not self._replacing:
            self._keep(new, old, ("geocodes", "population", "ally", "safe_place"))
            for key, before in old.devices.items():
                if key in new.devices:
                    self._keep(new.devices[key], before, DEVICE_FACTS)
                else:
                    new.devices[key] = replace(before)
            share_languages(new.devices.values())
        for device in new.devices.values():
            fill_blanks(device)
        return new

    def _keep(self, new: Community | Device, old: Community | Device, names: tuple[str, ...]) -> None:
        for name in names:
            value = getattr(old, name)
            if getattr(new, name) is None and value is not None:
                setattr(new, name, value)
                if name not in DEVICE_COLUMNS or value != DEVICE_COLUMNS[name].blank:
                    self.kept.add(name)


def _kept(communities: int, devices: int, merger: _Merger) -> list[str]:
    notes = []
    if communities or devices:
        notes.append(
            f"kept {counted(devices, 'stored device')} and "
            f"{counted(communities, 'community', 'communities')} that the file does not mention; "
            "--replace retires them"
        )
    if merger.kept:
        notes.append(
            f"kept the stored {', '.join(sorted(merger.kept))} where the file is blank; --replace clears them"
        )
    return notes


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"
