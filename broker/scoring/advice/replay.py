"""Replays a drill with channels taken away: who is then unreached?"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from broker.errors import InputError, suggest
from broker.scoring.communities import CommunityScore, Outcome, outcome_of


@dataclass(frozen=True)
class Replay:
    """Neither list holds a community that was unreached anyway."""

    channels: tuple[str, ...]
    asked: bool  # named by the user
    unreached: Sequence[CommunityScore]
    uncertain: Sequence[CommunityScore]  # left only with devices that were not observed


def replays(communities: Sequence[CommunityScore], without: Sequence[str]) -> list[Replay]:
    """First the channels of `without`, all gone at once. Then each channel alone, the most missed first."""
    users: dict[str, dict[str, CommunityScore]] = defaultdict(dict)
    dependants = defaultdict(list)
    for community in communities:
        for device in community.devices:
            users[device.observation.channel][community.community.key] = community
        if community.ally and community.outcome is not Outcome.UNREACHED:
            dependants[community.ally.community.key].append(community)

    def replay(channels: tuple[str, ...]) -> Replay:
        left: dict[Outcome, list[CommunityScore]] = defaultdict(list)
        for key, community in {k: c for channel in channels for k, c in users[channel].items()}.items():
            outcome = outcome_of(d for d in community.devices if d.observation.channel not in channels)
            if outcome is not community.outcome:
                left[outcome] += [community, *dependants[key]]
        return Replay(channels, channels == asked, left[Outcome.UNREACHED], left[Outcome.UNKNOWN])

    asked = tuple(sorted({_channel(name, users) for name in without}))
    each = [replay(gone) for gone in sorted({asked, *((channel,) for channel in users)} - {()})]
    return sorted(each, key=lambda found: (not found.asked, -len(found.unreached)))


def _channel(name: str, used: Iterable[str]) -> str:
    if name in used:
        return name
    if alike := [channel for channel in used if channel.casefold() == name.casefold()]:
        return alike[0]
    raise InputError(f'no device in this drill is on the channel "{name}"; {suggest(name, used)}')
