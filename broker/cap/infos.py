"""Reads an `<info>` block, with its resources and areas (sections 3.2.2 to 3.2.4)."""

import re
from datetime import UTC, datetime, timedelta

from lxml.etree import _Element, tostring

from broker.cap.elements import Children
from broker.cap.model import (
    UNREADABLE_SHAPE,
    Area,
    Category,
    Certainty,
    Info,
    Resource,
    ResponseType,
    Severity,
    Urgency,
)
from broker.cap.shapes import Shapes
from broker.cap.values import LAST_ZONE, Choice, Values

_FAR_AHEAD = timedelta(days=366)
_MANY_AREAS = 10
_FEW_NAMESPACES = 10
_AREA_TAG = re.compile(rb"<(?:[^\s<>:]++:)?(?i:area)")

_Written = tuple[object, bytes]


class Infos:
    def __init__(self, values: Values, sent: datetime, max_points: int) -> None:
        self._values = values
        self._sent = sent
        self._shapes = Shapes(values, max_points)
        self._known_areas: dict[_Written, tuple[tuple[Area, ...], int]] = {}  # with their points
        self._few_namespaces = True

    def info(self, element: _Element) -> Info:
        values = self._values
        found = values.children(element, "info")
        get, optional = found.get, values.optional
        headline = optional(get("headline"))
        event = values.required(element, found, "event")
        if not event:
            outcome = "its headline stands in" if headline else "nor has it a headline"
            values.note("no-event", element, f"does not name its event; {outcome}")
        responses = [values.choice(each, ResponseType, "it was ignored") for each in get("responseType", ())]
        return Info(
            language=values.language(get("language")),
            categories=tuple(values.one_of(element, found, "category", Category.OTHER)),
            event=event or headline or "",
            response_types=tuple(filter(None, responses)),
            urgency=_gravest(values.one_of(element, found, "urgency", Urgency.UNKNOWN)),
            severity=_gravest(values.one_of(element, found, "severity", Severity.UNKNOWN)),
            certainty=_gravest(values.one_of(element, found, "certainty", Certainty.UNKNOWN)),
            audience=optional(get("audience")),
            event_codes=values.named_values(get("eventCode")),
            effective=self._time(found, "effective"),
            onset=self._time(found, "onset"),
            expires=self._time(found, "expires"),
            sender_name=optional(get("senderName")),
            headline=headline,
            description=optional(get("description")),
            instruction=optional(get("instruction")),
            web=values.uri(get("web")),
            contact=optional(get("contact")),
            parameters=values.named_values(get("parameter")),
            resources=tuple(map(self._resource, get("resource", ()))),
            areas=self._areas(element, get("area", [])),
        )

    def _time(self, found: Children, name: str) -> datetime | None:
        values, latest = self._values, None
        for element in found.get(name, ()):
            if name == "expires":
                time = values.time(element, LAST_ZONE, "the latest it could mean, lest the warning end early")
            else:
                time = values.time(element, self._sent.tzinfo or UTC, "in the offset of <sent>")
            if time is None:
                continue
            if time - self._sent > _FAR_AHEAD:
                values.note("far-future", element, "is more than a year after <sent>; check the year")
            elif name == "expires" and time <= self._sent:
                values.note("expires-before-sent", element, "is not after <sent>")
            latest = max(latest, time) if latest else time
        return latest

    def _resource(self, element: _Element) -> Resource:
        values = self._values
        found = values.children(element, "resource")
        mime_type = values.required(element, found, "mimeType")
        return Resource(
            values.required(element, found, "resourceDesc"),
            mime_type,
            values.size(found["size"]) if "size" in found else None,
            values.uri(found.get("uri")),
            values.optional(found.get("derefUri")),
            values.optional(found.get("digest")),
        )

    def _areas(self, info: _Element, elements: list[_Element]) -> tuple[Area, ...]:
        """An alert may list the same hundreds of districts in each of its languages; they are read once."""
        written = self._written_areas(info) if len(elements) >= _MANY_AREAS else None
        areas = self._known_areas.get(written) if written else None
        if areas and self._shapes.take(areas[1]):
            return areas[0]
        findings, points = self._values.findings.total, self._shapes.points
        read = tuple(map(self._area, elements))
        if written and findings == self._values.findings.total:  # findings need their own lines
            self._known_areas[written] = read, self._shapes.points - points
        return read

    def _written_areas(self, info: _Element) -> _Written | None:
        """All that its areas can depend on: its namespaces, and its XML from the first that may be one."""
        # Its XML repeats every namespace declared above it, which a hostile file could exploit.
        self._few_namespaces = self._few_namespaces and len(info.nsmap) <= _FEW_NAMESPACES
        if not self._few_namespaces:
            return None
        xml = tostring(info, with_tail=False, encoding="utf-8")
        first = _AREA_TAG.search(xml)
        return first and (frozenset(info.nsmap.items()), xml[first.start() :])

    def _area(self, element: _Element) -> Area:
        values, shapes = self._values, self._shapes
        found = values.children(element, "area")
        dropped = shapes.dropped
        altitude = values.height(found["altitude"][0]) if "altitude" in found else None
        ceiling = values.height(found["ceiling"][0]) if "ceiling" in found else None
        if altitude is None and ceiling is not None:
            values.note(
                "ceiling-without-altitude", found["ceiling"][0], "needs an <altitude>, and was ignored"
            )
            ceiling = None
        geocodes = values.named_values(found.get("geocode"))
        is_marked = UNREADABLE_SHAPE in geocodes
        return Area(
            values.required(element, found, "areaDesc"),
            shapes.polygons(found["polygon"]) if "polygon" in found else (),
            shapes.circles(found["circle"]) if "circle" in found else (),
            tuple(code for code in geocodes if code != UNREADABLE_SHAPE) if is_marked else geocodes,
            altitude,
            ceiling,
            shapes.dropped - dropped + is_marked,
        )


def _gravest(choices: list[Choice]) -> Choice:
    """Of wrongly repeated ones. Each enum lists its gravest value first."""
    return choices[0] if len(choices) == 1 else min(choices, key=list(type(choices[0])).index)
