"""Reads the `<alert>` element itself (section 3.2.1): who sent what, to whom, and about which alerts."""

from datetime import UTC, datetime, timedelta
from typing import TypeVar

from lxml.etree import _Element

from broker.cap.codes import quoted
from broker.cap.elements import Children
from broker.cap.infos import Infos
from broker.cap.lists import BARRED_FROM_KEYS, split_names, split_references
from broker.cap.model import Alert, MsgType, Reference, Scope, Status
from broker.cap.values import Choice, Values

Value = TypeVar("Value")

_CLOCK_ERROR = timedelta(days=1)


def alert_of(root: _Element, values: Values, now: datetime | None, max_points: int) -> Alert | None:
    """None if one of the five elements that a message cannot do without is unusable."""
    values.check_attributes(root)
    found = values.children(root, "alert")
    identifier = _key(values, root, found, "identifier")
    sender = _key(values, root, found, "sender")
    sent = _sent(values, root, found, now)
    status = _vital_choice(values, root, found, "status", Status)
    msg_type = _vital_choice(values, root, found, "msgType", MsgType)
    if not (identifier and sender and sent and status and msg_type):
        return None

    scope = _scope(values, root, found)
    addresses = _names(values, found.get("addresses"))
    if scope is Scope.PRIVATE and not addresses:
        values.note("no-addresses", found["scope"][0], "is Private, but <addresses> names nobody")
    written = values.optional(found.get("references"))
    key = Reference(sender, identifier, sent)
    if not written and msg_type is not MsgType.ALERT:
        values.note("no-references", found["msgType"][0], f"is {msg_type}, but <references> names no alert")
    if values.optional(found.get("password")):
        values.note("password", found["password"][0], "is not checked, and whoever gets the XML can read it")
    return Alert(
        identifier=identifier,
        sender=sender,
        sent=sent,
        status=status,
        msg_type=msg_type,
        source=values.optional(found.get("source")),
        scope=scope,
        restriction=values.optional(found.get("restriction")),
        addresses=addresses,
        codes=tuple(filter(None, [values.optional([code]) for code in found.get("code", ())])),
        note=values.optional(found.get("note")),
        references=_references(values, found["references"][0], written, key) if written else (),
        incidents=_names(values, found.get("incidents")),
        infos=tuple(map(Infos(values, sent, max_points).info, found.get("info", ()))),
    )


def _usable(
    values: Values, root: _Element, found: Children, name: str, value: Value | None, wanted: str
) -> Value | None:
    if value:
        return value
    if name in found:
        text = (found[name][0].text or "").strip()
        values.note(
            "unusable-element", found[name][0], f"is {quoted(text) if text else 'empty'}; give {wanted}"
        )
    else:
        values.note("unusable-element", root, f"has no <{name}>; give {wanted}")
    return None


def _key(values: Values, root: _Element, found: Children, name: str) -> str | None:
    text = values.text(found[name][0], exact=True) if name in found else ""
    if BARRED_FROM_KEYS.search(text):
        values.note("barred-character", found[name][0], f"{quoted(text)} holds a space, a comma, < or &")
    return _usable(values, root, found, name, text, "one, since an alert is known by it")


def _sent(values: Values, root: _Element, found: Children, now: datetime | None) -> datetime | None:
    sent = values.time(found["sent"][0], UTC, "which is UTC", optional=False) if "sent" in found else None
    if sent and now and sent - now > _CLOCK_ERROR:
        values.note("far-future", found["sent"][0], "is more than a day from now; check the issuer's clock")
    return _usable(values, root, found, "sent", sent, "a time like 2025-12-26T07:30:00+05:30")


def _vital_choice(
    values: Values, root: _Element, found: Children, name: str, kind: type[Choice]
) -> Choice | None:
    choices = {values.choice(element, kind, None) for element in found.get(name, ())}
    if len(choices) > 1:
        message = "is given more than once with different values, and a guess could raise a false alarm"
        values.note("conflicting-elements", found[name][-1], message)
        return None
    choice = choices.pop() if choices else None
    return choice or _usable(values, root, found, name, choice, f"one of {', '.join(kind)}")


def _scope(values: Values, root: _Element, found: Children) -> Scope:
    if "scope" not in found and values.grammar.version == "1.0":
        return Scope.PUBLIC
    # Restricted still reaches the roster, and keeps off public channels what may not belong there.
    scopes = values.one_of(root, found, "scope", Scope.RESTRICTED)
    return scopes[0] if len(scopes) == 1 else max(scopes, key=list(Scope).index)


def _names(values: Values, elements: list[_Element] | None) -> tuple[str, ...]:
    text = values.optional(elements)
    if not elements or not text:
        return ()
    if text.count('"') % 2:
        values.note("unpaired-quote", elements[0], "has a double quote with no partner, which was ignored")
    return split_names(text)


def _references(values: Values, element: _Element, text: str, own: Reference) -> tuple[Reference, ...]:
    references, unreadable, tidy = split_references(text, own.sender)
    if not tidy:
        values.note("reference-format", element, "has stray punctuation or a time that is not in CAP's form")
    for piece in unreadable:
        if values.grammar.version == "1.0":
            values.note("undated-reference", element, f"has {quoted(piece)}, with no time; it was ignored")
        else:
            message = f"has {quoted(piece)}, which is not sender,identifier,sent; it was ignored"
            values.note("unreadable-reference", element, message)
    kept = []
    for reference in references:
        if reference.identifier == own.identifier and reference.sender == own.sender:
            if reference == own:
                values.note("self-reference", element, "names this very alert; that reference was dropped")
                continue
            values.note("reused-identifier", element, "names this alert's own identifier, with another time")
        kept.append(reference)
    return tuple(kept)
