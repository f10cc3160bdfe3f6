"""What a step of a moving warning asks of the centre. No I/O.

A centre rings every phone for an Update, so a broadcast is never changed. New ground gets a broadcast of
its own, ten minutes' worth at a time, and one that the threat has left is cancelled.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime

import shapely

from adapters.operator_cap.ledger import Letter, State
from adapters.operator_cap.planning import Plan, by_ground, shared, threat_of
from broker.channel import ChannelSettings, Message, Moving, Spread

_CRUMB = 2e-5  # square degrees, about 0.25 km²: what rounding leaves along an edge
_EDGE = 0.001  # degrees, about 100 m


def plan_step(
    settings: ChannelSettings,
    spread: Spread,
    moving: Moving,
    grounds: Mapping[Message, shapely.Geometry],
    earlier: Sequence[Letter],
    now: datetime,
) -> Plan:
    standing = [old for old in earlier if old.warns and old.state is not State.ENDED]
    held = [old for old in standing if shared(old.shape, moving.holds)]
    # One that ran out before the centre took it has warned nobody.
    told = [(old.weight, old.shape) for old in held if old.state is State.TAKEN or old.expires > now]
    wanted = []
    for weight in sorted({threat_of(one).weight for one in spread.placed}, reverse=True):
        band = [one for one in spread.placed if threat_of(one).weight == weight]
        if not settings.takes(threat_of(band[0])) or spread.expires[band[0]] <= now:
            continue
        had = shapely.union_all([shape for other, shape in told if other >= weight])
        ground = grounds[band[0]]
        # The rear edge may wobble back over ground that has been let go.
        due = shapely.intersection(ground, moving.approached) if standing else ground
        if shapely.area(shapely.difference(due, shapely.buffer(had, _EDGE))) > _CRUMB:
            ahead = shapely.union(due, moving.soon[band[0]]) if standing else due
            parts = shapely.get_parts(shapely.difference(ahead, had))
            new = shapely.union_all([part for part in parts if part.area])
            wanted += [(one, new) for one in band]
            told.append((weight, new))
    return Plan(by_ground(wanted), [], [old for old in standing if old not in held])
