"""For each community: its single point of failure, and the added device that would help most."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

from broker.scoring.catalogue import Model
from broker.scoring.communities import CommunityScore, DeviceScore, Outcome
from broker.scoring.effectiveness import combined, effectiveness
from broker.scoring.intervals import ENOUGH

WORTHWHILE = 0.05  # the least gain in R for which a device is advised
_AS_GOOD = 0.9  # gains within a tenth of the best count as equal, and G decides


@dataclass(frozen=True, slots=True)
class Addition:
    model: str
    network: str
    gain: float | None  # expected rise in R; None for a guess from the catalogue alone
    n: int  # observations of the model behind the gain
    g: float  # of the combination that it would make, signal left out


@dataclass(frozen=True, slots=True)
class Need:
    community: CommunityScore
    single_network: str | None  # the one that all its devices are on
    best: Addition | None
    options: Sequence[Addition]  # every worthwhile one, for when prices decide
    reason: str  # why there is no `best`, or no gain for it


class _Record:
    """Every R that a model has scored, as a forecast of what one more of them would."""

    def __init__(self, model: Model, devices: Sequence[DeviceScore]) -> None:
        self.model = model
        networks = Counter(device.observation.depends_on for device in devices)
        self.network = networks.most_common(1)[0][0] if networks else model.network
        self.scores = sorted(device.r for device in devices if device.r is not None)
        self._sums = [0.0, *accumulate(self.scores)]

    def rise_over(self, floor: float) -> float:
        """The mean of max(0, R − floor)."""
        below, n = bisect_right(self.scores, floor), len(self.scores)
        return (self._sums[n] - self._sums[below] - floor * (n - below)) / n


def needs_of(
    communities: Iterable[CommunityScore], evidence: Iterable[DeviceScore], catalogue: Mapping[str, Model]
) -> list[Need]:
    by_model = defaultdict(list)
    for device in evidence:
        by_model[device.observation.model_name].append(device)
    records = [_Record(model, by_model[name]) for name, model in catalogue.items()]
    known: dict[tuple[str, ...], dict[str, float]] = {}
    needs = []
    for community in communities:
        if community.models not in known:
            held = [(d.observation.model, None) for d in community.devices if d.observation.model]
            known[community.models] = {
                model.name: effectiveness(combined([*held, (model, None)])) for model in catalogue.values()
            }
        single = next(iter(community.networks)) if len(community.networks) == 1 else None
        needs.append(Need(community, single, *_choose(community, records, known[community.models])))
    return needs


def _choose(
    community: CommunityScore, records: Sequence[_Record], g_with: Mapping[str, float]
) -> tuple[Addition | None, list[Addition], str]:
    # A second device on a network that it has would share the first one's weak signal and outages.
    others = [(r, r.network) for r in records if r.network and r.network not in community.networks]
    today, backup = community.r, community.backup
    if not others:
        return None, [], "no model is known on a network that it lacks"
    if backup is None or (len(community.networks) > 1 and community.outcome is Outcome.UNKNOWN):
        return None, [], "too few of its devices were observed to advise"
    # A device would not have sped a late plan, and nothing can be said of a day that nobody observed.
    helps_today = community.outcome in (Outcome.UNREACHED, Outcome.IN_TIME)
    options = [
        Addition(
            record.model.name,
            network,
            ((record.rise_over(today or 0.0) if helps_today else 0.0) + record.rise_over(backup)) / 2,
            len(record.scores),
            g_with[record.model.name],
        )
        for record, network in others
        if len(record.scores) >= ENOUGH
    ]
    if options := [option for option in options if (option.gain or 0) >= WORTHWHILE]:
        enough = _AS_GOOD * max(option.gain or 0 for option in options)
        return max((o for o in options if (o.gain or 0) >= enough), key=lambda o: (o.g, o.gain)), options, ""
    untried = [
        Addition(record.model.name, network, None, len(record.scores), g_with[record.model.name])
        for record, network in others
        if len(record.scores) < ENOUGH
    ]
    if untried and (len(community.networks) < 2 or community.outcome is Outcome.UNREACHED):
        return max(untried, key=lambda o: o.g), [], "chosen by the catalogue alone; too few were observed"
    return None, [], "no device that was observed would add much"
