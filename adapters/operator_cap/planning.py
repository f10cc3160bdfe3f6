"""What one alert asks of the centre, given what the centre has been sent (rule 11). No I/O.

A centre rings every phone for any `<info>` that it is sent, so only warnings have one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

import shapely

from adapters.operator_cap.ledger import Letter, State
from broker.cap.model import Info
from broker.cap.threat import Threat
from broker.channel import ChannelSettings, Ground, Message, Spread
from broker.geo.overlay import joined, within, without

_SLIVER = 1e-12  # square degrees, about a tenth of a square metre: what arithmetic leaves behind


@dataclass
class Broadcast:
    """One warning on one piece of ground."""

    ground: shapely.Geometry
    messages: list[Message]  # one for each language, the gravest first
    replaces: Letter | None = None


@dataclass
class Plan:
    broadcasts: list[Broadcast]
    unfound: list[Message]  # warnings whose area is nowhere
    ended: list[Letter] = field(default_factory=list)  # of which nothing is left, and which nothing replaces
    narrowed: list[tuple[Letter, shapely.Geometry]] = field(default_factory=list)  # with what is left
    partly_cleared: bool = False  # a stand-down covers only part of a broadcast, which must go on


def info_of(message: Message) -> Info:
    assert message.info is not None  # a warning, and whatever is placed, has one
    return message.info


def plan(
    settings: ChannelSettings, spread: Spread, ground: Ground, earlier: Sequence[Letter], now: datetime
) -> Plan:
    standing = [(old, old.shape) for old in earlier if old.warns and old.state is not State.ENDED]
    warnings = {one: own for one, own in ground.placed.items() if one.alarm and spread.expires[one] > now}
    # The threshold holds back only what is new to a place: a warning that eases must still be told.
    wanted = [
        (one, own)
        for one, own in warnings.items()
        if not shapely.is_empty(own)
        if settings.takes(threat_of(one)) or any(shared(own, shape) for _, shape in standing)
    ]
    wanted += [(one, shape) for _, shape in standing for one in ground.elsewhere if one.alarm]
    result = Plan(by_ground(wanted), [one for one, own in warnings.items() if shapely.is_empty(own)])

    clears = [own for one, own in ground.placed.items() if one.purpose.stands_down]
    spoken_for = joined([*clears, *(one.ground for one in result.broadcasts)])
    ends_the_rest = any(one.purpose.stands_down for one in ground.elsewhere)
    for old, shape in standing:
        left = without(shape, spoken_for)
        if ends_the_rest:
            left = within(left, ground.standing)
        if not shapely.is_empty(left):
            result.narrowed.append((old, left))
            result.partly_cleared |= old.may_be_on_air(now) and any(shared(one, shape) for one in clears)
            continue
        # A centre may refuse an Update to what it never had, or to what another Update has replaced.
        free = [one for one in result.broadcasts if one.replaces is None and shared(one.ground, shape)]
        if free and old.state is State.TAKEN and old.may_be_on_air(now):
            max(free, key=lambda one: shared(one.ground, shape)).replaces = old
        else:
            result.ended.append(old)
    return result


def by_ground(wanted: Sequence[tuple[Message, shapely.Geometry]]) -> list[Broadcast]:
    """Translations share a broadcast. A second hazard has its own, as a centre takes one text a language."""
    broadcasts: list[Broadcast] = []
    for message, ground in sorted(wanted, key=lambda pair: threat_of(pair[0]), reverse=True):
        info = info_of(message)
        here = [one for one in broadcasts if shapely.equals_exact(one.ground, ground, 0)]
        if any(other.info == info for one in here for other in one.messages):
            continue
        for one in here:
            languages = {info_of(other).language.lower() for other in one.messages}
            if info.language.lower() not in languages and threat_of(one.messages[0]) == threat_of(message):
                one.messages.append(message)
                break
        else:
            broadcasts.append(Broadcast(ground, [message]))
    return broadcasts


def threat_of(message: Message) -> Threat:
    return Threat.of(info_of(message))


def shared(one: shapely.Geometry, other: shapely.Geometry) -> float:
    area = float(shapely.area(shapely.intersection(one, other)))
    return area if area > _SLIVER else 0.0
