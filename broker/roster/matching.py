"""Tells namesakes apart: which stored community a file means, and which ally."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from itertools import islice

from broker.errors import SHOWN_PROBLEMS, InputError
from broker.roster.model import Community, Roster
from broker.roster.stored import Stored
from broker.store.roster.roster import fold
from broker.tables.positions import KM_A_DEGREE, km_between

_CLOSE_KM = 1


def identify(
    roster: Roster, stored: Stored, broadcast: Collection[str], notes: list[str]
) -> dict[Community, int]:
    """The stored id of each of the file's communities that has one."""
    by_place = {community.place: key for key, community in stored.communities.items()}
    ids = {new: by_place[new.place] for new in roster.communities if new.place in by_place}
    taken = set(ids.values())
    # Many villages may share a broadcast address, so it does not show which village this is.
    absent = {
        (fold(old.name), device): key
        for key, old in stored.in_use.items()
        if key not in taken
        for device in old.devices
        if device[0] not in broadcast
    }
    for new in roster.communities if absent else ():
        if new in ids:
            continue
        holders = (absent.get((fold(new.name), device)) for device in new.devices)
        key = next((key for key in holders if key is not None and key not in taken), None)
        if key is not None:
            ids[new] = key
            taken.add(key)
            old = stored.communities[key]
            notes.append(roster.at(new.row, f'"{new.name}" has moved {_apart(new, old)} from {_at(old)}'))
    return ids


def by_name(communities: Iterable[Community]) -> dict[str, list[Community]]:
    namesakes = defaultdict(list)
    for community in communities:
        namesakes[fold(community.name)].append(community)
    return dict(namesakes)


def close_namesakes(roster: Roster, named: dict[str, list[Community]]) -> Iterator[str]:
    """Notes on what may be one community whose position was typed in two ways."""
    for namesakes in named.values():
        namesakes = sorted(namesakes, key=lambda community: community.position)
        for index, one in enumerate(namesakes):
            for other in (namesakes[later] for later in range(index + 1, len(namesakes))):
                if (other.latitude - one.latitude) * KM_A_DEGREE > _CLOSE_KM:
                    break
                if (one.row or other.row) and km_between(one.position, other.position) <= _CLOSE_KM:
                    first, second = sorted((one, other), key=lambda community: community.row or 0)
                    yield roster.at(
                        second.row,
                        f'"{second.name}" is {_apart(one, other)} from its namesake at {_at(first)}; '
                        "they stay two communities unless their positions are the same",
                    )
                    break


def find_allies(
    roster: Roster, named: dict[str, list[Community]], present: dict[Community, Community], notes: list[str]
) -> dict[Community, Community]:
    """The ally of each community that names one. `present` holds the allies that they have now."""
    allies = {}
    unknown = []
    for community in roster.communities:
        if community.ally is None:
            continue
        namesakes = [other for other in named.get(fold(community.ally), ()) if other is not community]
        if not namesakes:
            unknown.append((community, community.ally))
        elif present.get(community) in namesakes:
            allies[community] = present[community]
        else:
            ally = min(namesakes, key=lambda other: km_between(community.position, other.position))
            allies[community] = ally
            if len(namesakes) > 1:
                remark = f'of {len(namesakes)} named "{ally.name}", the ally is the nearest, at {_at(ally)}'
                notes.append(roster.at(community.row, remark))
    if unknown:
        # Looking for a near name reads every name, so it is done only for the problems that are shown.
        hints = [_hint(name, named) for _, name in islice(unknown, SHOWN_PROBLEMS)]
        raise InputError(
            *(
                roster.at(community.row, _no_ally(community, name, "".join(hints[index : index + 1])))
                for index, (community, name) in enumerate(unknown)
            )
        )
    return allies


def _no_ally(community: Community, name: str, hint: str) -> str:
    if fold(name) == fold(community.name):
        return f'"{name}" cannot be its own ally'
    return f'ally "{name}" is not a community in the roster{hint}'


def _hint(name: str, named: dict[str, list[Community]]) -> str:
    nearest = get_close_matches(fold(name), named, n=1)
    return f'; did you mean "{named[nearest[0]][0].name}"?' if nearest else ""


def _at(community: Community) -> str:
    where = f"{community.latitude}, {community.longitude}"
    return f"{where} (row {community.row})" if community.row else where


def _apart(one: Community, other: Community) -> str:
    km = km_between(one.position, other.position)
    return f"{km * 1000:.0f} m" if km < 1 else f"{km:.1f} km"
