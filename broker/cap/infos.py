"""Reads an `<info>` block, with its resources and areas (sections 3.2.2 to 3.2.4)."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

from lxml.etree import _Element

from broker.cap.elements import Children
from broker.cap.model import Area, Category, Certainty, Info, Resource, ResponseType, Severity, Urgency
from broker.cap.shapes import Shapes
from broker.cap.values import LAST_ZONE, Choice, Values

_FAR_AHEAD = timedelta(days=366)


class Infos:
    def __init__(self, values: Values, sent: datetime, max_points: int) -> None:
        self._values = values
        self._sent = sent
        self._shapes = Shapes(values, max_points)
        self._heights: dict[str | None, Decimal | None] = {}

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
            areas=tuple(map(self._area, get("area", ()))),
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

    def _area(self, element: _Element) -> Area:
        values, shapes = self._values, self._shapes
        found = values.children(element, "area")
        dropped = shapes.dropped
        altitude = self._height(found["altitude"]) if "altitude" in found else None
        ceiling = self._height(found["ceiling"]) if "ceiling" in found else None
        if altitude is None and ceiling is not None:
            values.note(
                "ceiling-without-altitude", found["ceiling"][0], "needs an <altitude>, and was ignored"
            )
            ceiling = None
        return Area(
            values.required(element, found, "areaDesc"),
            shapes.polygons(found["polygon"]) if "polygon" in found else (),
            shapes.circles(found["circle"]) if "circle" in found else (),
            values.named_values(found.get("geocode")),
            altitude,
            ceiling,
            shapes.dropped - dropped,
        )

    def _height(self, elements: list[_Element]) -> Decimal | None:
        """Some agencies give the same two heights for each of a thousand areas."""
        element = elements[0]
        if len(element):
            return self._values.height(element)
        written = element.text
        height = self._heights.get(written)
        if height is None:
            height = self._heights[written] = self._values.height(element)
        return height


def _gravest(choices: list[Choice]) -> Choice:
    """Of wrongly repeated ones. Each enum lists its gravest value first."""
    return choices[0] if len(choices) == 1 else min(choices, key=list(type(choices[0])).index)
