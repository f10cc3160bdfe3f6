"""Explains breaches of the CAP 1.2 schema in plain words, with xmlschema.

The verdict is always libxml2's, in `schema.py`. xmlschema is slow to load, so import this module only
when there is a breach to explain.
"""

import re
import threading
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, cast

import xmlschema
from lxml import etree
from lxml.etree import _Element
from xmlschema.validators import XsdAttributeGroup, XsdElement, XsdGroup

from broker.cap.codes import quoted
from broker.cap.schema import NAMESPACE, line_of_breach
from broker.shipped import shipped

# xmlschema is slow over many tags, and slower over many attributes. lxml numbers only so many lines.
_MOST_SIGNS = {b"<": 10_000, b"=": 300, b"\n": 65_000}
_XSI = "{http://www.w3.org/2001/XMLSchema-instance}"
_ALLOWED_ATTRIBUTES = {f"{_XSI}{name}" for name in ("type", "schemaLocation", "noNamespaceSchemaLocation")}
_EXPECTED = {
    "Time": "a time such as 2025-12-26T07:30:00+05:30",
    "anyURI": "a URI such as https://example.org/map",
    "decimal": "a number such as 12.5",
    "integer": "a whole number",
    "language": "a language tag such as en-US",
}
_LIBXML2_BREACH = re.compile(r"Element '([^']*)'(?:, attribute '([^']*)')?: (.*)", re.DOTALL)
_LIBXML2_VALUE = re.compile(r"'(.*)' is not a valid value of the atomic type '(?:xs:)?(\w+)'\.\s*", re.DOTALL)
_LIBXML2_PATTERN = re.compile(r"\[facet 'pattern'\] The value '(.*)' is not accepted by the pattern '(.*)'")
_LIBXML2_EXPECTED = re.compile(r"Expected is (?:one of )?\( (.*) \)")

_lock = threading.Lock()  # a schema keeps caches that it fills while it validates


def explain_breaches(document: bytes, root: _Element, breach: str) -> list[tuple[int, str]]:
    """Returns a line and a sentence for each breach, and at least one.

    `root` is the parsed `document`, and `breach` is what `schema_breach` said of it. That is reworded
    instead where the document is too large for xmlschema, or xmlschema does not find the breach.
    """
    found: dict[tuple[int, str], None] = {}
    if all(document.count(sign) <= most for sign, most in _MOST_SIGNS.items()):
        with _lock:
            try:
                for error in _schema().iter_errors(cast(Any, root)):
                    for element, words in _explain(error):
                        found[element.sourceline or 1, f"{_name(element)} {words}"] = None
            except (xmlschema.XMLSchemaException, RecursionError):
                found.clear()  # it gives up on an unknown xsi:type, and on very deep nesting
    return list(found) or [(line_of_breach(document), _reword(breach))]


@cache
def _schema() -> xmlschema.XMLSchema:
    """Loads the shipped schema so that it can open no file or URL, whatever an alert names."""
    text = shipped("schemas/cap-1.2.xsd").read_text("utf-8")
    return xmlschema.XMLSchema(text, allow="none", use_fallback=False)


def _explain(error: xmlschema.XMLSchemaValidationError) -> Iterator[tuple[_Element, str]]:
    element: Any = error.elem
    if isinstance(error, xmlschema.XMLSchemaChildrenValidationError):
        expected = _elements(each.local_name for each in error.expected or () if isinstance(each, XsdElement))
        if error.index < len(element):
            yield element[error.index], f"is in {_name(element)} where CAP expects {expected}"
        else:
            yield element, f"ends where CAP expects {expected}"
    elif isinstance(error.validator, XsdAttributeGroup):
        if name := next((name for name in element.attrib if name not in _ALLOWED_ATTRIBUTES), None):
            yield element, _has_attribute(name)
    elif isinstance(error.validator, XsdGroup):
        if stray := "".join(element.xpath("text()")).strip():
            yield element, f"holds the text {_shown(stray)}, where CAP expects only elements"
    elif len(element):
        yield element, f"holds the element {_name(element[0])}, where CAP expects only text"
    elif isinstance(error.obj, str):
        declared = _schema().find(f".//{element.tag}")
        kind = element.get(f"{_XSI}type", "").rpartition(":")[2]
        if not kind and isinstance(declared, XsdElement):
            kind = declared.type.local_name or ""
        yield element, _holds_value(element.text or "", kind)


def _reword(breach: str) -> str:
    """Puts libxml2's commonest messages in the same words, and takes the namespaces out of the others."""
    breach = re.sub(r"\{[a-z]+:[^}\s]*\}?", "", breach)
    if not (parts := _LIBXML2_BREACH.fullmatch(breach)):
        return f"the CAP 1.2 schema is broken: {' '.join(breach.split())}"
    name, attribute, cause = parts.groups()
    if attribute:
        return f"<{name}> {_has_attribute(attribute)}"
    return f"<{name}> {_reword_cause(cause)}"


def _reword_cause(cause: str) -> str:
    if value := _LIBXML2_VALUE.fullmatch(cause):
        return _holds_value(*value.groups())
    if value := _LIBXML2_PATTERN.match(cause):
        return _holds(value[1], _choices(value[2]) if "|" in value[2] else _EXPECTED["Time"])
    listed = _LIBXML2_EXPECTED.search(cause)
    expected = _elements(re.findall(r"\w+", listed[1]) if listed else ())
    for start, words in (
        ("Element content is not allowed", "holds an element, where CAP expects only text"),
        ("Character content other than", "holds text, where CAP expects only elements"),
        ("Missing child element", f"ends where CAP expects {expected}"),
        ("This element is not expected", f"is where CAP expects {expected}"),
    ):
        if cause.startswith(start):
            return words
    return f"breaks the CAP 1.2 schema: {' '.join(cause.split())}"


def _elements(names: Iterable[str]) -> str:
    return " or ".join(f"<{name}>" for name in names) or "no more elements of CAP"


def _choices(pattern: str) -> str:
    """Spells out a list of choices, which the schema writes as one pattern."""
    return f"one of {pattern.replace('|', ', ')}"


def _has_attribute(name: str) -> str:
    return f"has the attribute {quoted(name.rpartition('}')[2])}, where CAP expects none"


def _holds_value(text: str, kind: str) -> str:
    """Describes text that is not of the type whose local name is `kind`."""
    if kind in _EXPECTED:
        return _holds(text, _EXPECTED[kind])
    patterns = getattr(_schema().types.get(kind), "patterns", None)
    return _holds(text, _choices(patterns.regexps[0]) if patterns else f"a value of the type {kind}")


def _holds(text: str, expected: str) -> str:
    return f"{f'holds {_shown(text)}' if text else 'is empty'}, where CAP expects {expected}"


def _name(element: _Element) -> str:
    name = etree.QName(element)
    return f"<{name.localname[:60]}>{'' if name.namespace == NAMESPACE else ' of another namespace'}"


def _shown(text: str) -> str:
    """Quotes text, and spells out characters that cannot be seen, such as a no-break space."""
    return quoted("".join(c if c.isprintable() or c.isascii() else f"[U+{ord(c):04X}]" for c in text[:61]))
