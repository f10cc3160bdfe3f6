"""Addressing by position: the ground on which a receiver that is in no roster should take a message.

The relay follows up only devices that it knows, so the ground of each warning is remembered here.
"""

import asyncio
import json
from collections.abc import Iterable
from datetime import datetime, timedelta

import shapely
from shapely import Geometry

from adapters.bulletin import Bulletin, Rings
from broker.cap.model import Info
from broker.channel import Context, Message, Purpose, Wording
from broker.geo.area import has_usable_shape, region_of

_MOST_POINTS = 400
_FINEST = 0.0005  # degrees, about 50 m
_DECIMALS = 5  # about 1 m
_KEPT_PAST_EXPIRY = timedelta(days=1)  # an all-clear often comes after its warning has run out
_NOWHERE: Geometry = shapely.Polygon()


class Areas:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._turn = asyncio.Lock()

    async def place(self, message: Message, bulletin: Bulletin) -> list[Bulletin]:
        """The bulletin with its area, and one more if it is an Update that leaves warned ground behind."""
        if bulletin.drill or not bulletin.public or bulletin.carry_to:
            return [bulletin]
        async with self._turn:
            # Each is an incident id, an alert's reference, when to forget it, WKT and a priority.
            stored = json.loads(await self._context.recall("areas") or "[]")
            now = self._context.now()
            warned = [row for row in stored if datetime.fromisoformat(row[2]) > now]
            incidents = {bulletin.incident_id, *(row[0] for row in warned if row[1] in bulletin.references)}
            earlier = [row[3] for row in warned if row[0] in incidents and row[1] != bulletin.reference]
            expires = bulletin.expires
            if message.moving:
                expires = (message.info and message.info.expires) or now
                grave = [
                    row[3]
                    for row in warned
                    if row[0] in incidents and row[1] != bulletin.reference
                    if row[4:] >= [message.priority]
                    and datetime.fromisoformat(row[2]) > now + _KEPT_PAST_EXPIRY
                ]
                ground, left = await asyncio.to_thread(_moved_onto, message, grave), _NOWHERE
            else:
                ground, left = await asyncio.to_thread(_grounds, message, earlier)
            until = (expires + _KEPT_PAST_EXPIRY).isoformat()
            row = [
                bulletin.incident_id,
                bulletin.reference,
                until,
                shapely.to_wkt(ground, rounding_precision=-1),
                message.priority,
            ]
            if bulletin.alarm and not shapely.is_empty(ground) and row not in warned:
                await self._context.remember("areas", json.dumps([*warned, row]).encode())
        placed = [bulletin.model_copy(update={"area": _rings(ground)})]
        if bulletin.alarm and not shapely.is_empty(left):
            # No rostered community need lie there, so the relay may have no such message to send.
            wording = Wording(lead=message.phrases[Purpose.UNCOVERED], event=bulletin.wording.event)
            changes = {"purpose": Purpose.UNCOVERED, "wording": wording, "to": {}, "area": _rings(left)}
            placed.append(bulletin.model_copy(update=changes))
        return placed


def _moved_onto(message: Message, warned: list[str]) -> Geometry:
    """For a moving warning, only ground that is new to its band, so that no receiver is woken twice."""
    own = _ground([message.info] if message.info else [])
    if not message.alarm:
        return _simple(own, -1)
    return _simple(shapely.difference(own, shapely.union_all([_NOWHERE, *map(shapely.from_wkt, warned)])), 1)


def _grounds(message: Message, warned: list[str]) -> tuple[Geometry, Geometry]:
    """Where the message applies, and where a warning that it follows no longer does (rule 9)."""
    earlier = shapely.union_all([shapely.from_wkt(text) for text in warned])
    infos = message.alert.infos
    own = [message.info] if message.info else []
    outside = _simple(earlier.difference(_simple(_ground(infos), 1)), -1) if warned else _NOWHERE
    # Only an area that was read whole can show that a place is outside it.
    areas = [area for info in infos for area in info.areas]
    whole = bool(areas) and all(has_usable_shape(area) and not area.dropped_shapes for area in areas)
    left = outside if whole else _NOWHERE
    located = any(area.geocodes or has_usable_shape(area) for info in own for area in info.areas)
    match message.purpose:
        case Purpose.UNCOVERED:
            return left, left
        case Purpose.UNCHANGED:
            return outside, left
        case Purpose.ALL_CLEAR if located:
            return _simple(_ground(own), -1), left  # inward, so that nobody else is told that it is safe
        case Purpose.ALL_CLEAR | Purpose.CANCEL:
            return _simple(earlier, 1), left
        case Purpose.WARNING if not areas:
            return _simple(earlier, 1), left
        case _:
            return _simple(_ground(own), 1), left


def _ground(infos: Iterable[Info]) -> Geometry:
    areas = dict.fromkeys(area for info in infos for area in info.areas)
    return shapely.union_all([region.geometry for area in areas if (region := region_of(area))])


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
