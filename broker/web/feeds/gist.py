"""What a feed says of one alert: its leading text and its outline, both of bounded size."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import shapely
import sqlalchemy as sa
import structlog

from broker.cap.model import Alert, Info
from broker.cap.threat import Threat
from broker.geo.area import geocodes_of, region_of
from broker.geo.simplify import simplify_outward
from broker.languages import best_language
from broker.relay.originals import stored_alert
from broker.relay.rules.facts import warnings_in
from broker.store.roster import areas
from broker.store.views import feeds

log = structlog.get_logger()

_LINE = 300  # characters
_PARAGRAPH = 1000
_MOST_POLYGONS = 20
_MOST_POINTS = 400
_DECIMALS = 4  # of a degree, which is about 10 m


@dataclass(frozen=True)
class Gist:
    title: str
    summary: str
    author: str
    language: str | None
    facts: dict[str, Any]
    geometry: dict[str, Any] | None  # as GeoJSON


def gist_of(
    connection: sa.Connection,
    alert_id: int,
    languages: Sequence[str],
    events_followed: Callable[[], Sequence[str]] = list,
) -> Gist:
    """Sums up an alert. `events_followed` names the hazards of the warnings that it follows up."""
    alert = stored_alert(feeds.cap_of(connection, alert_id))
    # Beside a warning, an all-clear or news is for somewhere else, which must not be drawn as warned.
    warnings = list(warnings_in(alert).values())
    events = events_followed() if alert.is_follow_up and not warnings else ()
    infos = warnings or [info for info in alert.infos if info.clears(events)] or list(alert.infos)
    names = {"sender": _cut(alert.sender, _LINE), "identifier": _cut(alert.identifier, _LINE)}
    if not infos:
        return Gist(_about(alert), _cut(alert.note or "", _PARAGRAPH), names["sender"], None, names, None)
    gravest = max(map(Threat.of, infos))
    leading = [info for info in infos if Threat.of(info) == gravest]
    language = best_language((info.language for info in leading), languages)
    info = next((info for info in leading if info.language == language), leading[0])
    texts = {
        "event": _cut(info.event, _LINE),
        "headline": _cut(info.headline or "", _LINE),
        "instruction": _cut(info.instruction or "", _PARAGRAPH),
        "description": _cut(info.description or "", _PARAGRAPH),
        "area": _cut("; ".join(area.description for area in info.areas), _LINE),
    }
    ranks = {"urgency": info.urgency, "severity": info.severity, "certainty": info.certainty}
    kind = {"warning": bool(warnings), "all_clear": info.clears(events)}
    try:
        geometry = _outline(connection, infos)
    except shapely.errors.ShapelyError:  # one alert's shapes must not cost every alert its feed
        log.exception("an outline could not be made", alert=alert_id)
        geometry = None
    return Gist(
        texts["headline"] or texts["event"] or _about(alert),
        "\n\n".join(filter(None, (texts["instruction"], texts["description"], texts["area"]))),
        _cut(info.sender_name or alert.sender, _LINE),
        _cut(info.language, _LINE),
        names | {key: text or None for key, text in texts.items()} | ranks | kind,
        geometry,
    )


def _about(alert: Alert) -> str:
    return _cut(", ".join(key.identifier for key in alert.references) or alert.identifier, _LINE)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _outline(connection: sa.Connection, infos: Sequence[Info]) -> dict[str, Any] | None:
    """Geocodes count where rule 13 has them count."""
    ground, codes = [], set()
    for area in dict.fromkeys(area for info in infos for area in info.areas):
        if region := region_of(area):
            ground.append(region.geometry)
        if region is None or area.dropped_shapes:
            codes |= {areas.fold_geocode(code.name, code.value) for code in geocodes_of(area)}
    if codes:
        ground += [shapely.from_wkb(row.wkb) for row in areas.boundaries_of(connection, codes)]
    rings = simplify_outward(shapely.union_all(ground), _MOST_POLYGONS, _MOST_POINTS, _DECIMALS).polygons
    if not rings:
        return None
    whole = shapely.union_all([shapely.Polygon(polygon.ring[:, ::-1]) for polygon in rings])
    outline: dict[str, Any] = json.loads(shapely.to_geojson(shapely.orient_polygons(whole)))
    return outline
