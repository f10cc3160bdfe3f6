"""What `static/map.js` draws: where to look, the boundaries and the communities."""

import asyncio
import gzip
import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import sqlalchemy as sa
from aiohttp import web

from broker.relay.planning.position_cache import Places
from broker.store.roster import roster
from broker.store.views import maps
from broker.web.console.frame import Console, Visit
from broker.web.problems import json_answer, to_json

_MOST_POINTS = 60_000  # about what a phone redraws without a stutter
_FINEST = 0.0002  # degrees: some 20 m
_COARSEST = 0.1
_BOUNDARIES_SECONDS = 600  # an import that changes no boundary's size shows after this long


@dataclass(frozen=True)
class _Packed:
    revision: object
    gzipped: bytes
    etag: str


class Maps:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._relay = console.relay
        self._packed: dict[object, _Packed] = {}
        self._turn = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            self._console.get("/map/view.json", self.view),
            self._console.get("/map/communities.json", self.communities),
            self._console.get("/map/boundaries.json", self.boundaries),
        ]

    async def view(self, visit: Visit) -> web.Response:
        settings = self._relay.settings.console
        places = await self._relay.database.read(self._relay.position_cache.places)
        return json_answer({"tiles": settings.tiles, "credit": settings.tiles_credit} | _extent(places))

    async def communities(self, visit: Visit) -> web.Response:
        return await self._serve(visit, _communities, await self._relay.database.read(roster.revision))

    async def boundaries(self, visit: Visit) -> web.Response:
        size = await self._relay.database.read(maps.boundaries_size)
        period = self._relay.clock.monotonic() // _BOUNDARIES_SECONDS
        return await self._serve(visit, _boundaries, (size, period))

    async def _serve(
        self, visit: Visit, make: Callable[[sa.Connection], Any], revision: object
    ) -> web.Response:
        def pack(connection: sa.Connection) -> _Packed:
            body = to_json(make(connection)).encode()
            return _Packed(revision, gzip.compress(body, 5), f'W/"{hashlib.sha256(body).hexdigest()[:24]}"')

        async with self._turn:
            packed = self._packed.get(make)
            if packed is None or packed.revision != revision:
                packed = self._packed[make] = await self._relay.database.read(pack)
        headers = {"ETag": packed.etag, "Cache-Control": "private, no-cache", "Vary": "Accept-Encoding"}
        if visit.request.headers.get("If-None-Match") == packed.etag:
            return web.Response(status=304, headers=headers)
        if "gzip" in visit.request.headers.get("Accept-Encoding", ""):
            body, headers = packed.gzipped, headers | {"Content-Encoding": "gzip"}
        else:
            body = gzip.decompress(packed.gzipped)
        return web.Response(body=body, headers=headers, content_type="application/json")


def _extent(places: Places) -> dict[str, Any]:
    """The map's seam goes in the widest gap between communities, so `bounds` may run past 180 east."""
    if not len(places.ids):
        return {"middle": 0, "bounds": None}
    easts = np.sort(places.longitudes)
    gap = int(np.diff(easts, prepend=easts[-1] - 360).argmax())
    west, east = float(easts[gap]), float(easts[gap - 1]) + (360 if gap else 0)
    south, north = float(places.latitudes.min()), float(places.latitudes.max())
    return {"middle": (west + east) / 2, "bounds": [[south, west], [north, east]]}


def _communities(connection: sa.Connection) -> dict[str, Any]:
    return {"communities": [tuple(row) for row in maps.communities(connection)]}


def _boundaries(connection: sa.Connection) -> dict[str, Any]:
    rows = maps.boundaries(connection)
    properties = [{"scheme": row.scheme, "code": row.code, "name": row.name} for row in rows]
    return drawable([shapely.from_wkb(row.wkb) for row in rows], properties)


def drawable(grounds: Sequence[shapely.Geometry], properties: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """GeoJSON with few enough points to draw. It is for the eye, and never decides who is warned."""
    shapes = np.array([_polygons(ground) for ground in grounds], dtype=np.object_)
    tolerance = _FINEST
    if shapely.get_num_coordinates(shapes).sum() > _MOST_POINTS:
        # The quick way first, which may lose a small shape altogether.
        thinned = shapely.simplify(shapes, tolerance, preserve_topology=False)
        shapes = np.where(shapely.is_empty(thinned), shapes, thinned)
    while shapely.get_num_coordinates(shapes).sum() > _MOST_POINTS and tolerance < _COARSEST:
        tolerance *= 2
        shapes = shapely.simplify(shapes, tolerance)
    features = [
        {"type": "Feature", "properties": own, "geometry": json.loads(shapely.to_geojson(shape))}
        for shape, own in zip(shapely.transform(shapes, lambda xy: xy.round(5)), properties, strict=True)
        if not shape.is_empty
    ]
    return {"type": "FeatureCollection", "features": features}


def _polygons(ground: shapely.Geometry) -> shapely.Geometry:
    return shapely.MultiPolygon([part for part in shapely.get_parts(shapely.get_parts(ground)) if part.area])
