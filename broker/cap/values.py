"""Reads the elements that hold a choice, a time, a number, a language or a URI."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from enum import StrEnum
from functools import cache
from typing import TypeVar

from lxml.etree import _Element

from broker.cap.codes import quoted
from broker.cap.elements import Children, Elements
from broker.cap.model import Certainty
from broker.cap.schema import is_uri
from broker.cap.times import format_time, parse_time

Choice = TypeVar("Choice", bound=StrEnum)

# A clock time comes last of all in this zone.
LAST_ZONE = timezone(timedelta(hours=-12))

_DECIMAL = re.compile(r"[+-]?(?:\d{1,100}(?:\.\d{0,100})?|\.\d{1,100})", re.ASCII)
_INTEGER = re.compile(r"[+-]?\d{1,100}", re.ASCII)
_LANGUAGE = re.compile(r"[a-zA-Z]{1,8}(?:-[a-zA-Z0-9]{1,8})*")
_XML_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)")


@cache
def _spellings(kind: type[Choice]) -> dict[str, Choice]:
    return {member.value: member for member in kind}


class Values(Elements):
    def choice(self, element: _Element, kind: type[Choice], outcome: str | None) -> Choice | None:
        """`outcome` says what becomes of an unreadable one; None leaves that finding to the caller."""
        spellings: dict[str, Choice] = _spellings(kind)
        member = spellings.get(element.text or "")
        if member is None or len(element):
            text = self.text(element, exact=True)
            folded = text.lower().replace(" ", "")
            meant = "likely" if kind is Certainty and folded == "verylikely" else folded
            member = next((each for each in kind if each.lower() == meant), None)
            if member is None:
                if outcome:
                    known = ", ".join(kind)
                    self.note(
                        "unreadable-value", element, f"is {quoted(text)}, not one of {known}; {outcome}"
                    )
                return None
            if member != text and not (text == "Very Likely" and self.grammar.version == "1.0"):
                self.note("misspelt-value", element, f"is {quoted(text)}, and was read as {member}")
        if member in self.grammar.lacks:
            self.note("newer-than-version", element, f"is {member}, which CAP {self.grammar.version} lacks")
        return member

    def one_of(self, parent: _Element, found: Children, name: str, default: Choice) -> list[Choice]:
        """All readings of a required choice, of which there should be just one."""
        if name not in found:
            self.missing(parent, name, f"it was read as {default}")
            return [default]
        kind, outcome = type(default), "it was read as " + default
        return [self.choice(element, kind, outcome) or default for element in found[name]]

    def time(self, element: _Element, zone: tzinfo, why: str, *, optional: bool = True) -> datetime | None:
        """`zone` stands in for a missing offset, and `why` gives the reason for it."""
        text = self.text(element)
        time, proper = parse_time(text)
        if time is None:
            if optional:
                message = f"is {quoted(text)}, not a time like 2025-12-26T07:30:00+05:30; it was ignored"
                self.note("unreadable-time", element, message)
        elif time.tzinfo is None:
            time = time.replace(tzinfo=zone)
            message = f"has no offset from UTC, so it is ambiguous; it was read as {format_time(time)}, {why}"
            self.note("time-without-offset", element, message)
        elif not proper:
            allowed = self.grammar.version != "1.2" and _XML_TIME.fullmatch(text)
            message = f"is {quoted(text)}, which CAP 1.2 writes as {format_time(time)}"
            self.note("older-format" if allowed else "time-format", element, message)
        elif text.endswith("+00:00"):
            self.note("utc-sign", element, "gives UTC as +00:00, which CAP writes as -00:00")
        return time

    def height(self, element: _Element) -> Decimal | None:
        text = self.text(element)
        if _DECIMAL.fullmatch(text):
            return Decimal(text)
        code = "unreadable-value" if self.grammar.version == "1.2" else "older-format"
        self.note(code, element, f"is {quoted(text)}, not a number of feet; it was ignored")
        return None

    def size(self, elements: list[_Element]) -> int | None:
        text = self.text(elements[0])
        if _INTEGER.fullmatch(text):
            return int(text)
        self.note(
            "unreadable-value", elements[0], f"is {quoted(text)}, not a number of bytes; it was ignored"
        )
        return None

    def language(self, elements: list[_Element] | None) -> str:
        text = self.optional(elements and elements[:1])
        if not elements or not text:
            if elements and elements[0].text:
                self.note("misspelt-value", elements[0], "holds only white space, and was read as en-US")
            return "en-US"  # the standard's default
        if _LANGUAGE.fullmatch(text):
            return text
        if _LANGUAGE.fullmatch(tag := text.replace("_", "-")):
            self.note("misspelt-value", elements[0], f"is {quoted(text)}, and was read as {quoted(tag)}")
            return tag
        message = f"is {quoted(text)}, not a language tag like si-LK; it was read as und (undetermined)"
        self.note("unreadable-value", elements[0], message)
        return "und"

    def uri(self, elements: list[_Element] | None) -> str | None:
        text = self.optional(elements and elements[:1])
        if elements and text and not is_uri(text):
            self.note("unreadable-value", elements[0], f"is {quoted(text)}, not a URI; it was kept as text")
        return text
