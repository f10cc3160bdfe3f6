"""The routes that need no credential and give public alerts: the feeds, and what they link to."""

import asyncio
import hashlib
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

import sqlalchemy as sa
from aiohttp import web

from broker.relay.planning.ground import GroundReader
from broker.relay.relay import Relay
from broker.store.views import feeds
from broker.web.feeds.formats import CAP_TYPE, TYPES, Entry, Feed
from broker.web.feeds.gist import gist_of
from broker.web.feeds.in_force import InForce
from broker.web.feeds.listing import LINGER, listing
from broker.web.openapi.operation import CAP, Operation
from broker.web.problems import Problem
from broker.web.shared_work import SharedWork

_SECOND = timedelta(seconds=1)
_FEED_SECONDS = 5  # that a cache may hold a warning back
_FILE_SECONDS = 3600
_CAP_BYTES_KEPT = 32_000_000
_PEM_TYPE = "application/pem-certificate-chain"
_HEADERS = {
    "Access-Control-Allow-Origin": "*",
    # An alert's bytes are its sender's, and may hold a stylesheet or XHTML. None may act as this hub's page.
    "Content-Security-Policy": "default-src 'none'; sandbox",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class _Edition:
    version: tuple[int, ...]
    made_at: datetime
    good_until: datetime
    entries: dict[str, Entry]  # by public id
    tag: str  # the same on every node
    modified: datetime
    bodies: dict[str, bytes]


class Feeds:
    def __init__(self, relay: Relay, certificate: bytes) -> None:
        self._relay = relay
        self._certificate = certificate
        self._edition: _Edition | None = None
        self._current = SharedWork(self._refresh)
        self._reader = GroundReader(relay.settings, relay.position_cache)
        self._ended: set[int] = set()
        self._caps: dict[int, bytes] = {}
        self._loading = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/feed.atom", self.atom),
            web.get("/feed.rss", self.rss),
            web.get("/feed.geojson", self.geojson),
            web.get("/cap/certificate.pem", self.certificate),
            web.get("/cap/{id}.xml", self.cap),
        ]

    @Operation({200: {TYPES["atom"]: str}, 304: None}, errors=[503])
    async def atom(self, request: web.Request) -> web.Response:
        """List public alerts as Atom."""
        return await self._feed(request, "atom")

    @Operation({200: {TYPES["rss"]: str}, 304: None}, errors=[503])
    async def rss(self, request: web.Request) -> web.Response:
        """List public alerts as RSS."""
        return await self._feed(request, "rss")

    @Operation({200: {TYPES["geojson"]: dict[str, Any]}, 304: None}, errors=[503])
    async def geojson(self, request: web.Request) -> web.Response:
        """List public alerts as GeoJSON, each with its outline."""
        return await self._feed(request, "geojson")

    @Operation({200: {_PEM_TYPE: str}, 304: None})
    async def certificate(self, request: web.Request) -> web.Response:
        """Give the certificate with which the hub signs what it authors."""
        response = _answer(request, hashlib.sha256(self._certificate).hexdigest()[:32], _FILE_SECONDS)
        return _filled(response, self._certificate, _PEM_TYPE)

    @Operation({200: CAP, 304: None})
    async def cap(self, request: web.Request) -> web.Response:
        """Give an alert that the feeds list, as it was received."""
        entry = (await self._current.result()).entries.get(request.match_info["id"])
        if entry is None:
            raise Problem(404, "The feeds list no alert with this id.")
        alert = entry.listed.alert
        received = alert.received_at.replace(microsecond=0)
        response = _answer(request, alert.public_id, _FILE_SECONDS, received)
        return response if response.status == 304 else _filled(response, await self._cap(alert.id), CAP_TYPE)

    async def _cap(self, alert_id: int) -> bytes:
        async with self._loading:
            if alert_id not in self._caps:
                cap = await self._relay.database.read(feeds.cap_of, alert_id)
                while self._caps and len(cap) + sum(map(len, self._caps.values())) > _CAP_BYTES_KEPT:
                    del self._caps[next(iter(self._caps))]
                self._caps[alert_id] = cap
            return self._caps[alert_id]

    async def _feed(self, request: web.Request, form: str) -> web.Response:
        asked = self._relay.clock.now().replace(microsecond=0)
        edition = await self._current.result()
        response = _answer(request, f"{edition.tag}-{form}", _FEED_SECONDS, edition.modified)
        if not self._relay.database.nodes.alone:
            # Until its second is over, another node may give the same date to a newer edition.
            response.last_modified = min(edition.modified, asked)
        return _filled(response, edition.bodies[form], TYPES[form])

    async def _refresh(self) -> _Edition:
        self._edition = await self._relay.database.read(self._up_to_date, self._edition)
        return self._edition

    def _up_to_date(self, connection: sa.Connection, last: _Edition | None) -> _Edition:
        version, now = feeds.version(connection), self._relay.clock.now()
        if last and last.version == version and last.made_at <= now < last.good_until:
            return last
        hub, known = self._relay.settings.hub, last.entries if last else {}
        rows = feeds.incidents_since(connection, now - LINGER)
        in_force = InForce(connection, self._reader, rows, self._ended)
        entries = {}
        for listed in listing(rows, now, in_force.has_ended):
            name, followed = listed.alert.public_id, partial(in_force.events_followed, listed.alert)
            said = (
                known[name].gist
                if name in known
                else gist_of(connection, listed.alert.id, hub.languages, followed)
            )
            entries[name] = Entry(listed, said, f"{hub.public_url}/cap/{name}.xml")
        self._ended = in_force.ended
        changes = (entry.listed.changes_at for entry in entries.values())
        good_until = min(changes, default=datetime.max.replace(tzinfo=UTC))
        content = [(entry.link, entry.listed.state, entry.gist.title) for entry in entries.values()]
        tag = hashlib.sha256(repr(content).encode()).hexdigest()[:32]
        if last and last.tag == tag:
            return replace(last, version=version, made_at=now, good_until=good_until)
        # HTTP's dates are in whole seconds. Two editions of one date would hide a warning behind a 304.
        modified = now.replace(microsecond=0) + _SECOND * (not self._relay.database.nodes.alone)
        modified = max(modified, last.modified + _SECOND) if last else modified
        feed = Feed(hub.sender, hub.public_url, now, list(entries.values()))
        bodies = {form: feed.written(form) for form in TYPES}
        return _Edition(version, now, good_until, entries, tag, modified, bodies)


def _answer(request: web.Request, tag: str, seconds: int, modified: datetime | None = None) -> web.Response:
    """With no body yet. A tag outranks a date (RFC 9110, 13.2.2)."""
    if request.if_none_match is not None:
        unchanged = any(known.value in (tag, "*") for known in request.if_none_match)
    else:
        unchanged = bool(modified and request.if_modified_since and modified <= request.if_modified_since)
    caching = {"ETag": f'W/"{tag}"', "Cache-Control": f"public, max-age={seconds}"}
    response = web.Response(status=304 if unchanged else 200, headers=_HEADERS | caching)
    response.last_modified = modified
    return response


def _filled(response: web.Response, body: bytes, content_type: str) -> web.Response:
    if response.status != 304:
        response.body, response.content_type = body, content_type
    return response
