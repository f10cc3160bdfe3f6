"""Scores each device, and each community from its devices or through its ally."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from broker.scoring.drill import MINUTE, NEVER, Community, Drill, Observation
from broker.scoring.effectiveness import combined, effectiveness, parts_of
from broker.scoring.reliability import reliability

Parts = Mapping[str, float]


class Outcome(StrEnum):
    """From worst to best."""

    UNREACHED = "unreached"  # every device is known to have missed the alert
    LATE = "late"  # the alert came, but the plan did not start before the impact
    UNKNOWN = "unknown"  # nothing that was observed shows that the alert came, nor that it did not
    UNTIMED = "untimed"  # the alert came, and the plan's start was not observed
    IN_TIME = "in_time"


FAILED = (Outcome.UNREACHED, Outcome.LATE)


@dataclass(frozen=True, slots=True)
class DeviceScore:
    observation: Observation
    rc: float | None
    re: float | None
    r: float | None
    g: float | None
    parts: Parts


@dataclass(frozen=True, slots=True)
class CommunityScore:
    community: Community
    label: str  # its name, and for a namesake what tells it apart
    devices: Sequence[DeviceScore]
    models: tuple[str, ...]  # its combination, sorted; empty for a control community
    outcome: Outcome
    r: float | None
    g: float | None
    parts: Parts
    minutes: float | None  # t behind its R
    acknowledged: float | None
    networks: Mapping[str, float | None]  # the best R on each
    ally: "CommunityScore | None" = None  # only for a control community

    @property
    def backup(self) -> float | None:
        """The R that is left with its best network down (ours). None if no other was observed."""
        if len(self.networks) < 2:
            return 0.0
        known = sorted(r for r in self.networks.values() if r is not None)
        return known[-2] if len(known) > 1 else None


def score_devices(drill: Drill) -> list[DeviceScore]:
    times = (drill.hazard_duration / MINUTE, drill.benchmark / MINUTE)
    known: dict[tuple[int, float | None], tuple[float | None, Parts]] = {}
    scores = []
    for seen in drill.observations:
        alike = (id(seen.model), seen.signal_bars)
        if alike not in known:
            parts = parts_of(seen.model, seen.signal_bars) if seen.model else {}
            known[alike] = (effectiveness(parts) if parts else None, parts)
        scores.append(DeviceScore(seen, *reliability(seen.received, seen.minutes, *times), *known[alike]))
    return scores


def score_communities(drill: Drill, devices: Iterable[DeviceScore]) -> list[CommunityScore]:
    """In the drill's order."""
    owned: dict[str, list[DeviceScore]] = {community.key: [] for community in drill.communities}
    for device in devices:
        owned[device.observation.community].append(device)
    labels = _labels(drill.communities)
    known: dict[frozenset[int], Parts] = {}
    equipped = {
        c.key: _equipped(c, labels[c.key], owned[c.key], known) for c in drill.communities if owned[c.key]
    }
    return [
        equipped.get(c.key) or _control(c, labels[c.key], equipped.get(c.ally or ""), drill)
        for c in drill.communities
    ]


def best_r(devices: Iterable[DeviceScore]) -> float | None:
    return max((device.r for device in devices if device.r is not None), default=None)


def outcome_of(devices: Iterable[DeviceScore]) -> Outcome:
    """A community is unreached only when no unobserved device could say otherwise."""
    found = {_outcome(device.rc, device.r) for device in devices}
    telling = (Outcome.IN_TIME, Outcome.UNTIMED, Outcome.LATE, Outcome.UNKNOWN)
    return next((outcome for outcome in telling if outcome in found), Outcome.UNREACHED)


def _outcome(rc: float | None, r: float | None) -> Outcome:
    if not rc:
        return Outcome.UNKNOWN if rc is None else Outcome.UNREACHED
    if r is None:
        return Outcome.UNTIMED
    return Outcome.IN_TIME if r > 0 else Outcome.LATE


def _labels(communities: Sequence[Community]) -> dict[str, str]:
    names = Counter(community.name.casefold() for community in communities)
    return {
        c.key: f"{c.name} ({c.place or c.key})" if names[c.name.casefold()] > 1 else c.name
        for c in communities
    }


def _equipped(
    community: Community, label: str, devices: list[DeviceScore], known: dict[frozenset[int], Parts]
) -> CommunityScore:
    seen = [device.observation for device in devices]
    # Devices that are alike share one `parts`, so combinations that are alike can too.
    alike = frozenset(id(device.parts) for device in devices)
    if alike not in known:
        listed = [(o.model, o.signal_bars) for o in seen if o.model]
        known[alike] = combined(listed) if len(listed) == len(seen) else {}
    parts = known[alike]
    by_network = defaultdict(list)
    for device in devices:
        by_network[device.observation.depends_on].append(device)
    acknowledged = community.acknowledged
    if acknowledged is None:
        acknowledged = min((o.acknowledged for o in seen if o.acknowledged is not None), default=None)
    return CommunityScore(
        community,
        label,
        devices,
        tuple(sorted({o.model_name for o in seen})),
        outcome_of(devices),
        best_r(devices),
        effectiveness(parts) if parts else None,
        parts,
        min((o.minutes for o in seen if o.received and o.minutes is not None), default=None),
        acknowledged,
        {network: best_r(own) for network, own in by_network.items()},
    )


def _control(community: Community, label: str, ally: CommunityScore | None, drill: Drill) -> CommunityScore:
    """Word takes time to carry, so it inherits its ally's failure but never its ally's success."""
    received, minutes = community.received, community.activated
    if received is None and minutes is not None:
        received = minutes != NEVER
    elif received is None and ally and ally.outcome is Outcome.UNREACHED:
        received = False
    rc, _, r = reliability(received, minutes, drill.hazard_duration / MINUTE, drill.benchmark / MINUTE)
    return CommunityScore(
        community, label, (), (), _outcome(rc, r), r, None, {}, minutes, community.acknowledged, {}, ally
    )
