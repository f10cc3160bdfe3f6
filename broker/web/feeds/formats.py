"""Writes a listing as Atom (RFC 4287), RSS 2.0 and GeoJSON (RFC 7946)."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import format_datetime

from lxml import etree
from lxml.builder import E, ElementMaker

from broker.cap.model import MsgType
from broker.store.relay.states import AlertState
from broker.web.feeds.gist import Gist
from broker.web.feeds.listing import Listed
from broker.web.problems import to_json

CAP_TYPE = "application/cap+xml"
TYPES = {"atom": "application/atom+xml", "rss": "application/rss+xml", "geojson": "application/geo+json"}

_ATOM = "http://www.w3.org/2005/Atom"
_MARKUP = re.compile(r"<[A-Za-z/!?]|&#?\w+;")


@dataclass(frozen=True)
class Entry:
    listed: Listed
    gist: Gist
    link: str

    @property
    def title(self) -> str:
        """Many readers show nothing else, so an ended warning must not look like a live one."""
        if self.listed.alert.msg_type == MsgType.CANCEL:
            # It may be for only part of the warning's area.
            where = self.gist.facts.get("area") if self.gist.geometry else None
            return f"Cancelled: {self.gist.title}{f' ({where})' if where else ''}"
        state = self.listed.state
        return self.gist.title if state is AlertState.ACTIVE else f"{state.title()}: {self.gist.title}"


@dataclass(frozen=True)
class Feed:
    sender: str
    url: str  # the hub's
    updated: datetime
    entries: Sequence[Entry]

    @property
    def title(self) -> str:
        return f"Public alerts from {self.sender}"

    def written(self, form: str) -> bytes:
        return {"atom": _atom, "rss": _rss, "geojson": _geojson}[form](self)


def _atom(feed: Feed) -> bytes:
    tag = ElementMaker(namespace=_ATOM, nsmap={None: _ATOM})
    root = tag.feed(
        tag.id(f"{feed.url}/feed.atom"),
        tag.title(feed.title),
        tag.updated(_iso(feed.updated)),
        tag.author(tag.name(feed.sender)),
        tag.link(rel="self", type=TYPES["atom"], href=f"{feed.url}/feed.atom"),
    )
    for entry in feed.entries:
        alert, gist = entry.listed.alert, entry.gist
        element = tag.entry(
            tag.id(entry.link),
            tag.title(entry.title, type="text"),
            tag.summary(gist.summary, type="text"),
            tag.author(tag.name(gist.author)),
            tag.published(_iso(alert.sent)),
            tag.updated(_iso(entry.listed.updated)),
            tag.link(rel="alternate", type=CAP_TYPE, href=entry.link),
            tag.category(term=alert.msg_type),
            tag.category(term=entry.listed.state.value),
        )
        if gist.language:
            element.set("{http://www.w3.org/XML/1998/namespace}lang", gist.language)
        root.append(element)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True)


def _rss(feed: Feed) -> bytes:
    own = ElementMaker(namespace=_ATOM, nsmap={"atom": _ATOM})
    channel = E.channel(
        E.title(feed.title),
        E.link(f"{feed.url}/"),
        E.description("Each item links to a CAP alert."),
        E.lastBuildDate(format_datetime(feed.updated.astimezone(UTC), usegmt=True)),
        own.link(rel="self", type=TYPES["rss"], href=f"{feed.url}/feed.rss"),
    )
    for entry in feed.entries:
        # Readers take a description for HTML, and a title too if it looks like HTML.
        item = E.item(
            E.title(html.escape(entry.title, quote=False) if _MARKUP.search(entry.title) else entry.title),
            E.link(entry.link),
            E.description(html.escape(entry.gist.summary, quote=False)),
            E.guid(entry.link),
            E.pubDate(format_datetime(entry.listed.alert.sent, usegmt=True)),
            E.category(entry.listed.alert.msg_type),
            E.category(entry.listed.state.value),
        )
        channel.append(item)
    return etree.tostring(E.rss(channel, version="2.0"), encoding="UTF-8", xml_declaration=True)


def _geojson(feed: Feed) -> bytes:
    features = []
    for entry in feed.entries:
        alert, gist = entry.listed.alert, entry.gist
        properties = {
            "title": entry.title,
            "link": entry.link,
            "state": entry.listed.state,
            "msg_type": alert.msg_type,
            "sent": alert.sent,
            "expires_at": alert.expires_at,
            "language": gist.language,
        }
        feature = {"type": "Feature", "id": alert.public_id, "geometry": gist.geometry}
        features.append(feature | {"properties": properties | gist.facts})
    return to_json({"type": "FeatureCollection", "features": features}).encode()


def _iso(time: datetime) -> str:
    return time.isoformat(timespec="seconds")
