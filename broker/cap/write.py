"""Writes an alert as CAP 1.2."""

import math
from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from urllib.parse import quote

import numpy as np
from lxml import etree
from lxml.etree import _Element

from broker.cap.lists import BARRED_FROM_KEYS
from broker.cap.model import Alert, Area, Circle, Info, NamedValue, Polygon, Reference, Resource
from broker.cap.schema import NAMESPACE, schema_breach
from broker.cap.times import format_time
from broker.errors import InputError

__all__ = ["format_time", "write_alert"]


def write_alert(alert: Alert) -> bytes:
    """Valid CAP in UTF-8, or an `InputError` that names the element.

    Outer white space, empty optional text and fractions of a second are left out; all else reads back equal.
    """
    root = etree.Element(f"{{{NAMESPACE}}}alert", nsmap={None: NAMESPACE})
    _add(root, "identifier", _key("identifier", alert.identifier))
    _add(root, "sender", _key("sender", alert.sender))
    _add_optional(root, sent=alert.sent, status=alert.status, msgType=alert.msg_type, source=alert.source)
    _add_optional(root, scope=alert.scope, restriction=alert.restriction)
    _add_optional(root, addresses=_names("addresses", alert.addresses))
    for code in alert.codes:
        _add_optional(root, code=code)
    _add_optional(root, note=alert.note, references=" ".join(map(_reference, alert.references)))
    _add_optional(root, incidents=_names("incidents", alert.incidents))
    for info in alert.infos:
        _write_info(_add(root, "info"), info)
    document = etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)
    if breach := schema_breach(document):
        raise InputError(f"the alert cannot be written as CAP 1.2: {breach}")
    return document


def _write_info(parent: _Element, info: Info) -> None:
    if not info.event.strip():
        raise _unwritable("event", "it is empty")
    _add_optional(parent, language=info.language)
    for category in info.categories:
        _add(parent, "category", category)
    _add(parent, "event", info.event)
    for response in info.response_types:
        _add(parent, "responseType", response)
    _add_optional(parent, urgency=info.urgency, severity=info.severity, certainty=info.certainty)
    _add_optional(parent, audience=info.audience)
    _add_named(parent, "eventCode", info.event_codes)
    _add_optional(parent, effective=info.effective, onset=info.onset, expires=info.expires)
    _add_optional(parent, senderName=info.sender_name, headline=info.headline, description=info.description)
    _add_optional(parent, instruction=info.instruction, web=info.web, contact=info.contact)
    _add_named(parent, "parameter", info.parameters)
    for resource in info.resources:
        _write_resource(_add(parent, "resource"), resource)
    for area in info.areas:
        _write_area(_add(parent, "area"), area)


def _write_resource(parent: _Element, resource: Resource) -> None:
    _add(parent, "resourceDesc", resource.description)
    _add(parent, "mimeType", resource.mime_type)
    _add_optional(parent, size=resource.size, uri=resource.uri)
    _add_optional(parent, derefUri=resource.deref_uri, digest=resource.digest)


def _write_area(parent: _Element, area: Area) -> None:
    if area.ceiling is not None and area.altitude is None:
        raise _unwritable("ceiling", "it needs an altitude")
    _add(parent, "areaDesc", area.description)
    for polygon in area.polygons:
        _add(parent, "polygon", _polygon(polygon))
    for circle in area.circles:
        _add(parent, "circle", _circle(circle))
    _add_named(parent, "geocode", area.geocodes)
    _add_optional(parent, altitude=area.altitude, ceiling=area.ceiling)


def _add(parent: _Element, name: str, text: str = "") -> _Element:
    element = etree.SubElement(parent, f"{{{NAMESPACE}}}{name}")
    try:
        element.text = text.strip() or None
    except ValueError:
        raise _unwritable(name, "it holds a control character, which XML cannot carry") from None
    return element


def _add_optional(parent: _Element, **values: str | int | Decimal | datetime | None) -> None:
    for name, value in values.items():
        if isinstance(value, datetime):
            try:
                _add(parent, name, format_time(value))
            except InputError as error:
                raise _unwritable(name, str(error)) from None
        elif isinstance(value, Decimal):
            _add(parent, name, format(value, "f"))
        elif value is not None and str(value).strip():
            _add(parent, name, str(value))


def _add_named(parent: _Element, name: str, values: Iterable[NamedValue]) -> None:
    for named in values:
        element = _add(parent, name)
        _add(element, "valueName", named.name)
        _add(element, "value", named.value)


def _key(name: str, text: str) -> str:
    if not text or BARRED_FROM_KEYS.search(text):
        raise _unwritable(name, f'"{text}" must not be empty or hold a space, a comma, < or &')
    return text


def _reference(reference: Reference) -> str:
    """Someone else's key may break the standard, and must still be nameable or it could not be cancelled."""
    sender, identifier = (
        _key("references", BARRED_FROM_KEYS.sub(lambda barred: quote(barred[0]), part))
        for part in (reference.sender, reference.identifier)
    )
    return f"{sender},{identifier},{format_time(reference.sent)}"


def _names(element: str, names: Iterable[str]) -> str:
    written = []
    for name in map(str.strip, names):
        if not name or '"' in name:
            raise _unwritable(element, f"the name '{name}' must not be empty or hold a double quote")
        written.append(f'"{name}"' if len(name.split()) > 1 else name)
    return " ".join(written)


def _polygon(polygon: Polygon) -> str:
    points = polygon.ring.tolist()
    if len(points) < 4 or points[0] != points[-1]:
        raise _unwritable("polygon", "it needs at least four points, the last the same as the first")
    return " ".join(_point("polygon", latitude, longitude) for latitude, longitude in points)


def _circle(circle: Circle) -> str:
    if not 0 <= circle.radius_km < math.inf:
        raise _unwritable("circle", f"{circle.radius_km} is not a radius")
    return f"{_point('circle', circle.latitude, circle.longitude)} {_number(circle.radius_km)}"


def _point(name: str, latitude: float, longitude: float) -> str:
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        raise _unwritable(
            name, f"{latitude},{longitude} is not a latitude within 90 and a longitude within 180"
        )
    return f"{_number(latitude)},{_number(longitude)}"


def _number(value: float) -> str:
    """The shortest digits that read back the same, with no exponent."""
    return np.format_float_positional(float(value), trim="-")


def _unwritable(name: str, cause: str) -> InputError:
    return InputError(f"<{name}> cannot be written: {cause}")
