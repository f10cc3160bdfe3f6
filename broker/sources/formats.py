"""Finds the CAP messages, and links to them, in Atom, RSS, EDXL-DE and CAP Composer's JSON."""

import base64
import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from urllib.parse import urljoin

from lxml import etree
from lxml.etree import _Element

from broker.cap.codes import Findings, RefusalError, quoted
from broker.cap.document import parse, with_declaration_first
from broker.cap.encoding import to_utf8
from broker.errors import InputError
from broker.sources.forms import UnreadForm, binary_form, text_form

_CONTAINERS = ("feed", "rss", "RDF", "EDXLDistribution", "edxlDistribution")
_ENTRIES = ("{*}entry", "{*}item", "{*}contentObject")
_CAP = "urn:oasis:names:tc:emergency:cap:"
_ESCAPED_CAP = re.compile(r"\s*+(?:<\?[^>]*+>\s*+)*+<(?:\w++:)?alert\s")
_ROOT_TAG = re.compile(rb"<((?:\w++:)?(?:feed|rss|RDF|EDXLDistribution))(?:\s[^<>]{0,4000}+)?>")
_ENTRY_TAG = re.compile(rb"<(/?)(?:\w++:)?(?:entry|item|contentObject)(?:\s[^<>]*+)?>")
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_BARE_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#\d++|#x[\da-fA-F]++);)")


@dataclass(frozen=True)
class Entry:
    """One of a message, a link to one, and the reason why there is neither."""

    digest: str  # changes when the entry does
    cap: bytes | None = None
    link: str | None = None
    fault: str | None = None


def unpack(data: bytes, base: str = "") -> list[Entry]:
    """Links are relative to `base`. Raises InputError if this is none of the known formats."""
    if form := binary_form(data):
        raise UnreadForm(form)
    try:
        document = _in_utf8(data)
        if document.lstrip().startswith(b"{") and (wrapped := _from_json(document)):
            data, document = wrapped, _in_utf8(wrapped)
        form = text_form(document)
        root = _parsed(document)
    except RefusalError as refusal:
        code, line, message = refusal.args
        if code == "not-xml" and (salvaged := list(_salvaged(data, base))):
            fault = f"line {line}: {message}; the entries that are whole were read"
            return [*salvaged, Entry(_digest(message.encode()), fault=fault)]
        raise UnreadForm(form) if form else InputError(f"line {line}: {message}") from None
    name = _name(root)
    if name == "alert":
        return [Entry(_digest(data), cap=data)]
    is_empty_list = name == "alerts" and _CAP in str(root.tag) and root.find("*") is None
    if name not in _CONTAINERS and not is_empty_list and next(_alerts_in(root), None) is None:
        raise UnreadForm(form or f"XML whose outermost element is {quoted(name)}")
    entries = list(_entries(root, base))
    if not entries and next(root.iter("{*}contentObject"), None) is not None:
        raise UnreadForm("an EDXL-DE envelope with no CAP in it")
    return entries


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _name(element: _Element) -> str:
    return str(element.tag).rpartition("}")[2]


def _in_utf8(data: bytes) -> bytes:
    findings = Findings(strict=False)
    return with_declaration_first(to_utf8(data, findings), findings)


def _from_json(document: bytes) -> bytes | None:
    """Returns the message in CAP Composer's JSON, and None for any other JSON."""
    try:
        data = json.loads(document)["data"]
    except (ValueError, KeyError, RecursionError):
        return None
    try:
        return base64.b64decode(data) if isinstance(data, str) else None
    except ValueError:
        raise InputError('the "data" of this JSON must be a CAP message in base 64') from None


def _parsed(document: bytes) -> _Element:
    """With its white space, which signatures cover."""
    parse(document)  # refuses a DOCTYPE before any parser meets it
    parser = etree.XMLParser(encoding="utf-8", resolve_entities=False, huge_tree=True, collect_ids=False)
    return etree.fromstring(document, parser)


def _salvaged(data: bytes, base: str) -> Iterator[Entry]:
    """Each entry is parsed alone. A parser that mends faults is not used, since it could alter a warning."""
    with suppress(RefusalError):
        document = _in_utf8(data)
        if root := _ROOT_TAG.search(document):
            start = None
            for tag in _ENTRY_TAG.finditer(document):
                if tag[1] and start is not None:
                    yield from _alone(b"%s%s</%s>" % (root[0], document[start : tag.end()], root[1]), base)
                start = None if tag[1] else tag.start()


def _alone(feed: bytes, base: str) -> list[Entry]:
    """Reads a feed of one entry. If a stray character breaks it, only its link is taken."""
    with suppress(RefusalError):
        return list(_entries(_parsed(feed), base))
    with suppress(RefusalError):
        mended = _BARE_AMPERSAND.sub(b"&amp;", _CONTROL.sub(b" ", feed))
        return [entry for entry in _entries(_parsed(mended), base) if entry.link]
    return []


def _entries(root: _Element, base: str) -> Iterator[Entry]:
    for alert in _alerts_in(root):
        # Unlike the element in place, a copy does not take on the feed's namespaces and break its signature.
        cap = etree.tostring(deepcopy(alert), encoding="utf-8", with_tail=False)
        yield Entry(_digest(cap), cap=cap)
    for entry in root.iter(*_ENTRIES):
        if next(_alerts_in(entry), None) is not None:
            continue
        digest = _digest(etree.tostring(entry, with_tail=False))
        try:
            if encoded := _encoded(entry):
                yield Entry(digest, cap=encoded)
            elif link := _link(entry, base):
                yield Entry(digest, link=link)
            elif _name(entry) != "contentObject":  # an envelope may carry a map beside its alert
                raise ValueError("it is only a summary, with neither a CAP message nor a link")
        except ValueError as error:
            yield Entry(digest, fault=f"the entry {quoted(entry.findtext('{*}title') or '')}: {error}")


def _alerts_in(element: _Element) -> Iterator[_Element]:
    for alert in element.iter("{*}alert"):
        is_cap = _CAP in str(alert.tag) or alert.find("{*}identifier") is not None
        if is_cap and next(alert.iterancestors("{*}alert"), None) is None:
            yield alert


def _encoded(entry: _Element) -> bytes | None:
    for holder in entry.iter("{*}content", "{*}description", "{*}encoded"):
        if holder.text and _ESCAPED_CAP.match(holder.text):
            return holder.text.strip().encode()
    attached = entry.findtext(".//{*}contentData")
    return (
        base64.b64decode(attached) if attached and _rank(entry.findtext(".//{*}mimeType"), "") > 0 else None
    )


def _link(entry: _Element, base: str) -> str | None:
    """Of several, the likeliest to be CAP."""
    found = []
    for element in entry.iter("{*}link", "{*}enclosure", "{*}content"):
        written = element.text if _name(element) == "link" else None
        if link := (element.get("href") or element.get("url") or element.get("src") or written or "").strip():
            is_main = element.get("rel", "alternate") == "alternate" and _name(element) == "link"
            whole = urljoin(urljoin(base, element.base or ""), link)
            found.append(((_rank(element.get("type"), link), is_main), whole))
    if (uri := entry.findtext(".//{*}nonXMLContent/{*}uri")) and _rank(
        entry.findtext(".//{*}mimeType"), ""
    ) > 0:
        return urljoin(base, uri.strip())
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _rank(media_type: str | None, link: str) -> int:
    kind = (media_type or "").partition(";")[0].strip().lower()
    if kind.endswith(("cap+xml", "common-alerting-protocol+xml")):
        return 2
    if kind in ("application/xml", "text/xml") or link.lower().endswith((".xml", ".cap")):
        return 1
    return -1 if kind else 0
