"""Which elements each version of CAP has, in what order and how often."""

from dataclasses import dataclass

from broker.cap.schema import NAMESPACE

# As in a regular expression: ? is optional, * is any number, + is at least one.
_CHILDREN = {
    "alert": "identifier sender sent status msgType password? source? scope restriction? addresses? code* "
    "note? references? incidents? info*",
    "info": "language? category+ event responseType* urgency severity certainty audience? eventCode* "
    "effective? onset? expires? senderName? headline? description? instruction? web? contact? parameter* "
    "resource* area*",
    "resource": "resourceDesc mimeType size? uri? derefUri? digest?",
    "area": "areaDesc polygon* circle* geocode* altitude? ceiling?",
    "pair": "valueName value",
}

Slot = tuple[str, int, bool]  # an element's name, its place in the order, and whether it may repeat


@dataclass(frozen=True)
class Layout:
    """The children of one kind of element."""

    by_tag: dict[str, Slot]  # those of this version, by their full names
    by_lower_name: dict[str, Slot]  # those of any version


@dataclass(frozen=True)
class Grammar:
    version: str
    prefix: str  # the namespace, as lxml puts it before a name
    layouts: dict[str, Layout]
    optional: frozenset[str]  # elements that CAP 1.2 requires and this version does not
    lacks: frozenset[str]  # elements and values that belong to other versions


def _grammar(version: str, namespace: str, optional: str, lacks: str) -> Grammar:
    prefix, lacked = f"{{{namespace}}}", frozenset(lacks.split())
    layouts = {}
    for parent, children in _CHILDREN.items():
        slots = [(word.rstrip("?*+"), rank, word[-1] in "*+") for rank, word in enumerate(children.split())]
        layouts[parent] = Layout(
            {prefix + slot[0]: slot for slot in slots if slot[0] not in lacked},
            {slot[0].lower(): slot for slot in slots},
        )
    return Grammar(version, prefix, layouts, frozenset(optional.split()), lacked)


GRAMMARS = {
    f"{grammar.prefix}alert": grammar
    for grammar in (
        _grammar("1.2", NAMESPACE, "", "password"),
        _grammar("1.1", "urn:oasis:names:tc:emergency:cap:1.1", "mimeType", "password Avoid AllClear"),
        _grammar(
            "1.0",
            "http://www.incident.com/cap/1.0",
            "scope category mimeType",
            "responseType derefUri Draft CBRNE Observed",
        ),
    )
}
