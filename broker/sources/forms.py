"""Names the form of a document that the hub does not read, so that an administrator can find another."""

import re

from broker.errors import InputError

_HEAD_BYTES = 4096
_BY_FIRST_BYTES = {
    b"PK\x03\x04": "a zip archive, such as KMZ or a shapefile",
    b"PK\x05\x06": "an empty zip archive",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"GIF8": "a GIF image",
}
_BY_ROOT = {
    "kml": "KML",
    "featurecollection": "GML",
    "quakeml": "QuakeML",
    "opml": "OPML, which is a list of feeds",
    "urlset": "a sitemap",
    "sitemapindex": "a sitemap",
    "listbucketresult": "a directory listing",
    "envelope": "a SOAP message",
}
_HTML_ROOTS = ("html", "head", "body", "title", "meta", "script", "div", "h1", "pre", "br", "p", "table")
_PROLOG = rb"(?:\s++|<\?(?:[^?]++|\?(?!>))*+\?>|<!--(?:[^-]++|-(?!->))*+-->)*+"
_ROOT = re.compile(_PROLOG + rb"<(?:!(?i:doctype)\s++)?(?:[\w.-]++:)?([\w.-]++)")
_LISTING = re.compile(rb"(?i)<(?:title|h1)>\s*+(?:index of|directory listing)|\[to parent directory\]")
_GEOJSON = re.compile(rb'"type"\s*+:\s*+"Feature(?:Collection)?"')
_JSON_FEED = re.compile(rb'"version"\s*+:\s*+"https?:[\\/]++jsonfeed\.org')


class UnreadForm(InputError):
    """Says that a document came whole, but in a form that holds no CAP for the hub."""

    def __init__(self, form: str) -> None:
        super().__init__(f"it is {form}, and the hub reads only CAP, alone or in Atom, RSS or EDXL-DE")
        self.form = form


def binary_form(data: bytes) -> str | None:
    return next((form for start, form in _BY_FIRST_BYTES.items() if data.startswith(start)), None)


def text_form(document: bytes) -> str | None:
    """Names the form of a document in UTF-8. It returns None for XML that is of no well-known kind."""
    text = document.lstrip()
    if not text:
        return "an empty document"
    if text.startswith((b"{", b"[")):
        return "JSON Feed" if _JSON_FEED.search(text) else "GeoJSON" if _GEOJSON.search(text) else "JSON"
    if root := _ROOT.match(text):
        name = root[1].decode().lower()
        if name in _HTML_ROOTS:
            return "a directory listing" if _LISTING.search(text, 0, _HEAD_BYTES) else "an HTML page"
        return _BY_ROOT.get(name)
    if b"<" in text[:_HEAD_BYTES]:
        return None
    lines = text[:_HEAD_BYTES].splitlines()[:2]
    is_table = len(lines) == 2 and any(
        lines[0].count(mark) == lines[1].count(mark) > 1 for mark in (b",", b";", b"\t")
    )
    return "a CSV table" if is_table else "plain text"
