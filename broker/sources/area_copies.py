"""Joins the copies of one alert that an agency issues for each of its areas, under one key."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lxml import etree
from lxml.etree import _Element

from broker.cap.codes import Findings
from broker.cap.document import parse, with_declaration_first
from broker.cap.encoding import to_utf8
from broker.cap.model import Alert, Area, Info

Place = tuple[object, ...]


def place_of(area: Area | None) -> Place:
    """Tells one area from another, by its name only if nothing else does."""
    if area is None:
        return ()
    where = (area.polygons, area.circles, area.geocodes)
    return where if any(where) and not area.dropped_shapes else (*where, area.description)


def _parts(alert: Alert) -> Iterator[tuple[Info, Place]]:
    for info in alert.infos:
        words = replace(info, areas=())
        yield from ((words, place_of(area)) for area in info.areas or (None,))


def places(alert: Alert) -> set[Place]:
    return {place for _, place in _parts(alert)}


def are_copies(one: Alert, other: Alert) -> bool:
    """Says whether two messages differ in nothing but their `<info>`s."""
    return bool(one.infos and other.infos) and replace(one, infos=()) == replace(other, infos=())


def is_part_of(part: Alert, whole: Alert) -> bool:
    """Says whether `whole` says all that `part` says, in the same places."""
    return are_copies(part, whole) and set(_parts(part)) <= set(_parts(whole))


def adds_to(new: Alert, old: Alert) -> bool:
    """Says whether `new` belongs beside `old`. One with other words for all of it is a correction."""
    before, after = ({(words.language, place) for words, place in _parts(one)} for one in (old, new))
    return are_copies(new, old) and (not before <= after or is_part_of(old, new))


def only_adds_areas(new: Alert, earlier: Sequence[Alert]) -> bool:
    """Says whether `new` has areas that these copies lack, and changes nothing in those that they have."""
    said = {part for one in earlier for part in _parts(one)}
    known = {place for _, place in said}
    added = {place for _, place in set(_parts(new)) - said}
    return bool(added) and added.isdisjoint(known) and all(are_copies(new, one) for one in earlier)


def positions(alert: Alert, wanted: set[Place]) -> list[list[int]]:
    """Gives for each `<info>` the positions of its areas that are among these."""
    return [[n for n, area in enumerate(info.areas) if place_of(area) in wanted] for info in alert.infos]


def joined(caps: Sequence[bytes]) -> bytes:
    """Adds the areas of the other copies to the first. Their signatures do not cover the result.

    It works on the XML, so that a shape which cannot be read is still there to be doubted.
    """
    whole, *others = map(_parsed, caps)
    for signature in whole.findall("{*}Signature"):
        whole.remove(signature)
    infos: dict[object, _Element] = {}
    areas: set[object] = set()
    for root in (whole, *others):
        for info in root.findall("{*}info"):
            own = info.findall("{*}area")
            # An `<info>` with no area speaks for everyone, so it is kept apart from one that has areas.
            words = (bool(own), *(_content(child) for child in info if child not in own))
            first = infos.setdefault(words, info)
            if first is info and root is not whole:
                whole.findall("{*}info")[-1].addnext(info)
            for area in own:
                if (key := (words, _content(area))) not in areas and first is not info and root is not whole:
                    first.append(area)
                areas.add(key)
    return etree.tostring(whole, encoding="utf-8", xml_declaration=True)


def _parsed(cap: bytes) -> _Element:
    findings = Findings(strict=False)
    return parse(with_declaration_first(to_utf8(cap, findings), findings))


def _content(element: _Element) -> object:
    return element.tag, (element.text or "").strip(), *map(_content, element)
