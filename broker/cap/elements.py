"""Walks an element's children, noting whatever breaks the structure that the schema gives."""

from lxml.etree import _Element

from broker.cap.codes import Findings, quoted
from broker.cap.grammar import Grammar, Layout, Slot
from broker.cap.model import NamedValue

Children = dict[str, list[_Element]]

_SIGNATURE = "{http://www.w3.org/2000/09/xmldsig#}"
_SCHEMA_HINTS = tuple(
    f"{{http://www.w3.org/2001/XMLSchema-instance}}{name}"
    for name in ("schemaLocation", "noNamespaceSchemaLocation", "type")
)
# Slips of number by which a Cancel, an addressee or an instruction would be lost.
_SLIPS = {"reference": "references", "address": "addresses", "instructions": "instruction"}
_AFTER_ALL = 99
_XML_SPACE = " \t\r\n"


def name_of(element: _Element) -> str:
    return str(element.tag).rpartition("}")[2][:60]


class Elements:
    """The structure of one message. Real ones reach 10,000 elements, so the usual case is kept short."""

    def __init__(self, grammar: Grammar, findings: Findings) -> None:
        self.grammar = grammar
        self.findings = findings
        self._pair_tags = (f"{grammar.prefix}valueName", f"{grammar.prefix}value")
        self._pairs: dict[tuple[str | None, str | None], NamedValue] = {}

    def note(self, code: str, element: _Element, message: str) -> None:
        """`message` goes on from the element's name."""
        self.findings.add(code, element.sourceline, f"<{name_of(element)}> {message}")

    def children(self, parent: _Element, kind: str) -> Children:
        layout = self.grammar.layouts[kind]
        slots: dict[object, Slot] = layout.by_tag  # type: ignore[assignment]
        found: Children = {}
        reached = -1
        if parent.text:
            self._note_stray_text(parent, parent.text)
        for child in parent[:]:
            if child.tail:
                self._note_stray_text(child, child.tail)
            slot = slots.get(child.tag)
            if slot is None:
                if (
                    kind == "alert"
                    and self.grammar.version == "1.2"
                    and str(child.tag).startswith(_SIGNATURE)
                ):
                    reached = _AFTER_ALL
                    continue
                slot = self._recognise(child, parent, layout)
                if slot is None:
                    continue
            if child.keys():
                self.check_attributes(child)
            name, rank, repeats = slot
            if rank > reached:
                found[name] = [child]
                reached = rank
            elif rank == reached and repeats:
                found[name].append(child)
            else:
                if name in found and not repeats:
                    self.note("repeated-element", child, f"may be in <{name_of(parent)}> only once")
                else:
                    self.note("element-order", child, f"should come earlier in <{name_of(parent)}>")
                found.setdefault(name, []).append(child)
        return found

    def check_attributes(self, element: _Element) -> None:
        for attribute in element.keys():  # noqa: SIM118 (an element iterates over its children)
            if attribute not in _SCHEMA_HINTS:
                shown = quoted(attribute.rpartition("}")[2])
                self.note("unexpected-attribute", element, f"has the attribute {shown}, which was ignored")

    def text(self, element: _Element, *, exact: bool = False) -> str:
        """The text without outer white space, which is a breach where the value must be `exact`."""
        if len(element):
            self.note("markup-in-text", element, "holds elements, of which only the text was kept")
            return " ".join(piece for piece in map(str.strip, element.itertext()) if piece)
        written = element.text or ""
        text = written.strip()
        if text != written and text:
            self.note(
                "misspelt-value" if exact else "outer-space", element, "has white space around its value"
            )
        return text

    def optional(self, elements: list[_Element] | None) -> str | None:
        """The text of an element. Wrongly repeated ones are joined, since any may hold the instruction."""
        if elements is None:
            return None
        if len(elements) > 1:
            return "\n".join(dict.fromkeys(filter(None, map(self.text, elements)))) or None
        if text := self.text(elements[0]):
            return text
        self.note("empty-element", elements[0], "is empty")
        return None

    def required(self, parent: _Element, found: Children, name: str) -> str:
        elements = found.get(name)
        if elements is None:
            self.missing(parent, name, "it was read as empty")
        elif len(elements) == 1 and (text := self.text(elements[0])):
            return text
        return self.optional(elements) or ""

    def missing(self, parent: _Element, name: str, outcome: str) -> None:
        if name not in self.grammar.optional:
            self.note("missing-element", parent, f"has no <{name}>; {outcome}")

    def named_values(self, elements: list[_Element] | None) -> tuple[NamedValue, ...]:
        if elements is None:
            return ()
        values = []
        name_tag, value_tag = self._pair_tags
        for element in elements:
            pair = element[:]
            if len(pair) == 2:
                name, value = pair
                if (
                    name.tag == name_tag
                    and value.tag == value_tag
                    and not (element.text or name.tail or value.tail)
                    and not (len(name) or len(value) or name.keys() or value.keys())
                ):
                    # Each language of an alert repeats the same geocodes.
                    written = name.text, value.text
                    named = self._pairs.get(written)
                    if named is None:
                        named = self._pairs[written] = NamedValue(self.text(name), self.text(value))
                    values.append(named)
                    continue
            if named := self._irregular_named_value(element):
                values.append(named)
        return tuple(values)

    def _irregular_named_value(self, element: _Element) -> NamedValue | None:
        old = self.grammar.version == "1.0"
        if len(element):
            found = self.children(element, "pair")
            return NamedValue(
                self.required(element, found, "valueName"), self.required(element, found, "value")
            )
        text = self.text(element)
        if not old:
            self.missing(
                element, "valueName", "its text was read as name=value" if text else "it was ignored"
            )
        name, equals, value = text.partition("=")
        if equals:
            return NamedValue(name.strip(), value.strip())
        return NamedValue("", text) if text else None

    def _recognise(self, child: _Element, parent: _Element, layout: Layout) -> Slot | None:
        """The element that was meant by one with the wrong spelling, CAP namespace or version."""
        namespace, _, name = str(child.tag).rpartition("}")
        slot = layout.by_lower_name.get(_SLIPS.get(name.lower(), name.lower()))
        own = not namespace or namespace + "}" == self.grammar.prefix or ":emergency:cap:" in namespace
        where = f"<{name_of(parent)}> in CAP {self.grammar.version}"
        if slot is None or not own:
            self.note("unknown-element", child, f"is no part of {where}, and was ignored")
            return None
        if slot[0] in self.grammar.lacks:
            self.note("unknown-element", child, f"is no part of {where}, but of another version")
        else:
            self.note(
                "misnamed-element",
                child,
                f"is misspelt or in the wrong namespace; it was read as <{slot[0]}>",
            )
        return slot

    def _note_stray_text(self, near: _Element, text: str) -> None:
        if text.strip(_XML_SPACE):
            self.note("stray-text", near, f"has the text {quoted(text.strip())} beside it, which was ignored")
