"""Checks a message, or one URI, against the CAP 1.2 schema."""

import re
import threading
from collections.abc import Iterable
from contextlib import suppress

from lxml import etree

from broker.shipped import shipped

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"

_URI_SCHEMA = b'<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="uri" type="anyURI"/></schema>'
_PLAIN_URI = re.compile(r"https?://[\w.-]+(?:[/?][\w./?=&:~+,;-]*)?", re.ASCII)
_BLOCK = 65_536  # bytes


class _Validators(threading.local):
    """A set for each thread, since a validator keeps the errors of its last run."""

    def __init__(self) -> None:
        self.schema = etree.XMLSchema(etree.fromstring(shipped("schemas/cap-1.2.xsd").read_bytes()))
        # Checking while parsing is linear. Checking a finished tree walks the siblings for each error.
        self.alert = etree.XMLParser(schema=self.schema, encoding="utf-8", huge_tree=True)
        self.uri = etree.XMLSchema(etree.fromstring(_URI_SCHEMA))


_validators = _Validators()


def schema_breach(document: bytes) -> str | None:
    """The first breach in well-formed UTF-8 XML that has no DOCTYPE."""
    try:
        etree.fromstring(document, _validators.alert)
    except etree.XMLSyntaxError as error:
        return error.msg.replace(f"{{{NAMESPACE}}}", "")[:300]
    return None


def line_of_breach(document: bytes) -> int:
    """Finds the line of the breach that `schema_breach` reports, which libxml2 omits while it parses."""
    size = len(document)
    block_end = _first_end_past_breach(document, range(_BLOCK, size + _BLOCK, _BLOCK))
    line_ends = (at for at in range(max(block_end - _BLOCK, 0), block_end) if document.startswith(b"\n", at))
    return document.count(b"\n", 0, _first_end_past_breach(document, [*line_ends, block_end])) + 1


def _first_end_past_breach(document: bytes, ends: Iterable[int]) -> int:
    """Feeds a parser as far as each of these offsets in turn, until it has met a breach."""
    parser = etree.XMLParser(schema=_validators.schema, encoding="utf-8", huge_tree=True)
    fed = 0
    for end in ends:
        with suppress(etree.XMLSyntaxError):
            parser.feed(document[fed:end])
        fed = end
        if parser.feed_error_log.filter_from_errors():
            break
    return fed


def is_uri(text: str) -> bool:
    if _PLAIN_URI.fullmatch(text):
        return True
    element = etree.Element("uri")
    element.text = text
    return _validators.uri.validate(element)
