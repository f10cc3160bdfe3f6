"""The stored roster, read whole into the same values as a file's."""

from collections import defaultdict
from dataclasses import dataclass

import sqlalchemy as sa

from broker.roster.model import Community, stored_device
from broker.store.roster import roster as store

DeviceKey = tuple[int, str, str]  # its community's id, its channel and its address


@dataclass(frozen=True)
class Stored:
    communities: dict[int, Community]  # retired ones too; each holds only its devices in use
    retired: set[int]
    allies: dict[int, int]
    device_ids: dict[DeviceKey, int]  # retired ones too

    @property
    def in_use(self) -> dict[int, Community]:
        return {key: community for key, community in self.communities.items() if key not in self.retired}


def stored_roster(connection: sa.Connection) -> Stored:
    geocodes = defaultdict(set)
    for geocode in store.all_geocodes(connection):
        geocodes[geocode.community_id].add((geocode.scheme, geocode.code))
    stored = Stored({}, set(), {}, {})
    for row in store.all_communities(connection):
        codes = frozenset(geocodes[row.id]) or None
        stored.communities[row.id] = Community(
            row.name, row.latitude, row.longitude, codes, row.population, safe_place=row.safe_place
        )
        if row.retired:
            stored.retired.add(row.id)
        if row.ally_id is not None:
            stored.allies[row.id] = row.ally_id
    for community_id, ally_id in stored.allies.items():
        stored.communities[community_id].ally = stored.communities[ally_id].name
    for device in store.all_devices(connection):
        key = device.channel, device.address
        stored.device_ids[device.community_id, *key] = device.id
        if not device.retired:
            stored.communities[device.community_id].devices[key] = stored_device(device)
    return stored
