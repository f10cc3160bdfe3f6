"""Addressing by position: the ground on which a receiver that is in no roster should take a message.

The relay decides where each message holds. A stand-down goes only where a warning went, so the ground of
each warning that was broadcast is remembered here.
"""

import asyncio
import json
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import shapely
from shapely import Geometry, is_empty

from adapters.bulletin import Bulletin, Rings, wording_of
from broker.channel import Context, Ground, Message
from broker.geo.overlay import NOWHERE, joined, within, without

_MOST_POINTS = 400
_FINEST = 0.0005  # degrees, about 50 m
_DECIMALS = 5  # about 1 m
_KEPT_PAST_EXPIRY = timedelta(days=1)  # an all-clear often comes after its warning has run out


class Placing(NamedTuple):
    """Holds a message's bulletins, with their areas."""

    bulletins: list[Bulletin]
    again: datetime | None = None  # when to place it again, since some stand-downs wait until then


class Areas:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._turn = asyncio.Lock()

    async def place(self, message: Message, bulletin: Bulletin) -> Placing:
        """Gives a bulletin its area. Ground that needs other words gets bulletins of its own."""
        if bulletin.drill or not bulletin.public or bulletin.carry_to:
            return Placing([bulletin])
        async with self._turn:
            # Each is an incident id, an alert's reference, when to forget it, WKT and a priority.
            stored = json.loads(await self._context.recall("areas") or "[]")
            now = self._context.now()
            warned = [row for row in stored if datetime.fromisoformat(row[2]) > now]
            incidents = {bulletin.incident_id, *(row[0] for row in warned if row[1] in bulletin.references)}
            earlier = [row for row in warned if row[0] in incidents and row[1] != bulletin.reference]
            expires = (message.info and message.info.expires) or now if message.moving else bulletin.expires
            ground, more, again = await self._grounds(message, earlier, now)
            until = (expires + _KEPT_PAST_EXPIRY).isoformat()
            text = shapely.to_wkt(ground, rounding_precision=-1)
            row = [bulletin.incident_id, bulletin.reference, until, text, message.priority]
            if bulletin.alarm and not is_empty(ground) and row not in warned:
                await self._context.remember("areas", json.dumps([*warned, row]).encode())
        bulletins = [bulletin.model_copy(update={"area": _rings(ground)})]
        for said, area in more:
            changes = {"purpose": said.purpose, "wording": wording_of(said), "language": said.language}
            bulletins.append(bulletin.model_copy(update=changes | {"to": {}, "area": _rings(area)}))
        return Placing(bulletins, again)

    async def _grounds(
        self, message: Message, earlier: list[list[Any]], now: datetime
    ) -> tuple[Geometry, list[tuple[Message, Geometry]], datetime | None]:
        """Returns a message's ground, its alert's stand-downs with theirs, and `Placing.again`."""
        if message.moving or (message.alarm and not message.alert.is_follow_up):
            own = await self._context.ground(message.info) if message.info else NOWHERE
            live = (row for row in earlier if datetime.fromisoformat(row[2]) > now + _KEPT_PAST_EXPIRY)
            grave = [row[3] for row in live if message.moving and row[4:] >= [message.priority]]
            return await asyncio.to_thread(_newly_covered, message, own, grave), [], None
        decided = await self._context.decided_ground(message)
        warned = await asyncio.to_thread(_union, [row[3] for row in earlier])
        own = await asyncio.to_thread(_own_ground, message, decided, warned)
        more = await asyncio.to_thread(_stand_downs, message, decided, warned)
        return own, more, decided.waits_until


def _newly_covered(message: Message, own: Geometry, warned: list[str]) -> Geometry:
    """For a moving warning, only ground that is new to its band, so that no receiver is woken twice."""
    if not message.alarm:
        return _simple(own, -1)
    return _simple(without(own, _union(warned)), 1)


def _own_ground(message: Message, decided: Ground, earlier: Geometry) -> Geometry:
    """Returns the ground of a message itself. A stand-down has none: see `_stand_downs`."""
    if message.purpose.stands_down:
        return NOWHERE
    said = message.purpose, message.info
    grounds = [own for one, own in decided.placed.items() if (one.purpose, one.info) == said]
    if any(one.purpose is message.purpose for one in decided.elsewhere):
        grounds.append(within(earlier, decided.standing))
    return _simple(joined(grounds), 1)


def _stand_downs(message: Message, decided: Ground, earlier: Geometry) -> list[tuple[Message, Geometry]]:
    """Returns the stand-downs of a message's alert, in the relay's words for an area, each with its ground.

    They go with every message of the alert, since no rostered community need lie on their ground.
    """
    ends = [(one, ground) for one, ground in decided.placed.items() if one.purpose.stands_down]
    ends += [(one, earlier) for one in decided.elsewhere if one.purpose.stands_down]
    ends.sort(key=lambda pair: (pair[0] in decided.elsewhere, pair[0].language != message.language))
    taken = _simple(joined([decided.standing, *(own for one, own in decided.placed.items() if one.alarm)]), 1)
    parts = []
    for said, whole in ends:
        is_cut = whole is not earlier and message.alert.is_follow_up
        ground = without(within(whole, earlier) if is_cut else whole, taken)
        taken = joined([taken, ground])  # so that each place is told once, in one language
        others = [other for other in decided.others if shapely.intersects(other.ground, ground)]
        shared = _simple(joined(other.ground for other in others), 1)
        parts += [(said, without(ground, shared)), (said.naming(others), within(ground, shared))]
    # Inward, so that nobody else is told that it is safe, unless it is for all who were warned.
    return [(said, _simple(part, 1 if part is earlier else -1)) for said, part in parts if not is_empty(part)]


def _union(texts: Iterable[str]) -> Geometry:
    return joined(map(shapely.from_wkt, texts))


def _simple(ground: Geometry, direction: int) -> Geometry:
    """With few enough points to broadcast, moving the edge only outward (1) or only inward (-1)."""
    simple, tolerance = ground, _FINEST
    while shapely.get_num_coordinates(simple) > _MOST_POINTS:
        rough = shapely.simplify(ground, tolerance)
        simple = shapely.simplify(shapely.buffer(rough, 3 * tolerance * direction, quad_segs=2), tolerance)
        tolerance *= 2
    return simple


def _rings(ground: Geometry) -> Rings:
    return tuple(
        tuple((round(north, _DECIMALS), round(east, _DECIMALS)) for east, north in ring.coords)
        for ring in shapely.get_rings(shapely.get_parts(ground))
    )
