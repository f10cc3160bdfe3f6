"""Parses untrusted XML, and tells which version of CAP it is."""

import re
import threading

from lxml import etree
from lxml.etree import _Element

from broker.cap.codes import Findings, RefusalError, quoted
from broker.cap.grammar import GRAMMARS, Grammar

_LATE_DECLARATION = re.compile(rb"(\s++)(<\?xml\s[^>]*+>)")
# All that XML allows ahead of a DOCTYPE. Looking first means that the parser never meets an entity.
_DOCTYPE = re.compile(
    rb"(?:\s++|\xef\xbb\xbf|<\?(?:[^?]++|\?(?!>))*+\?>|<!--(?:[^-]++|-(?!->))*+-->)*+<!(?i:DOCTYPE)"
)

# lxml copies a namespace into the name of everything in it, so a huge one would cost its square.
_HUGE_NAMESPACE = re.compile(rb"""xmlns(?<=\sxmlns)[^\s=]*+\s*+=\s*+(?:"[^"<]{300}|'[^'<]{300})""")


class _Parsers(threading.local):
    def __init__(self) -> None:
        self.parser = etree.XMLParser(
            encoding="utf-8",
            resolve_entities=False,
            huge_tree=True,  # the caller limits the size
            collect_ids=False,
            remove_blank_text=True,
            remove_comments=True,
            remove_pis=True,
        )


_parsers = _Parsers()


def with_declaration_first(document: bytes, findings: Findings) -> bytes:
    if late := _LATE_DECLARATION.match(document):
        findings.add("space-before-declaration", 1, "white space before the XML declaration was ignored")
        return late[2] + late[1] + document[late.end() :]  # moved, not cut, to keep the line numbers
    return document


def parse(document: bytes) -> _Element:
    if doctype := _DOCTYPE.match(document):
        line = document.count(b"\n", 0, doctype.end()) + 1
        raise RefusalError("doctype", line, "a DOCTYPE is unsafe and CAP has no use for one; remove it")
    past_the_last = document.find(b"<", document.rfind(b"xmlns") + 1)  # most declare all theirs at the top
    if huge := _HUGE_NAMESPACE.search(document, 0, past_the_last if past_the_last > 0 else len(document)):
        line = document.count(b"\n", 0, huge.start()) + 1
        raise RefusalError("not-cap", line, "a namespace of 300 characters or more is no part of a CAP alert")
    if not document or document.isspace():
        raise RefusalError("not-xml", 1, "the message is empty")
    try:
        return etree.fromstring(document, _parsers.parser)
    except etree.XMLSyntaxError as error:
        cause = " ".join(error.msg[:200].split())
        raise RefusalError("not-xml", error.lineno, f"this is not well-formed XML: {cause}") from None


def grammar_of(root: _Element) -> Grammar:
    tag = str(root.tag)
    if grammar := GRAMMARS.get(tag):
        return grammar
    namespace, _, name = tag.removeprefix("{").rpartition("}")
    if name != "alert":
        cause = f"its outermost element is {quoted(name)}, not <alert>"
        if next(root.iter("{*}alert"), None) is not None or name in ("feed", "rss"):
            cause += "; it looks like a feed or an envelope, so give each alert by itself"
    else:
        has = f"the namespace {quoted(namespace)}" if namespace else "no namespace"
        cause = f"<alert> has {has}, where CAP 1.2 has urn:oasis:names:tc:emergency:cap:1.2"
    raise RefusalError("not-cap", root.sourceline, f"this is not a CAP alert: {cause}")
