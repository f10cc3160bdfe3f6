"""Applies a source's filter, which keeps out only what plainly does not match (rule 14)."""

from dataclasses import replace
from datetime import datetime

import shapely
import sqlalchemy as sa

from broker.cap.model import Alert, Info
from broker.cap.threat import Threat
from broker.relay.planning.coverage import cover, ground
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.facts import AlertFacts, is_located
from broker.settings import Settings
from broker.source_settings import SourceSettings


def kept_out(
    connection: sa.Connection,
    position_cache: PositionCache,
    source: SourceSettings,
    alert: Alert,
    settings: Settings,
    now: datetime,
) -> str | None:
    """Says why an alert is kept out, unless some one `<info>` may pass all three tests."""
    infos = dict(enumerate(alert.infos))
    if source.min_severity:
        infos = {n: i for n, i in infos.items() if Threat.of(i).reaches(source.min_severity, None, None)}
        if not infos:
            return f"Its severity is below {source.min_severity}."
    if source.events:
        infos = {n: info for n, info in infos.items() if _is_about(info, source.events)}
        if not infos:
            return "Its event is not among those wanted."
    if source.area is None:
        return None
    facts = AlertFacts(alert, cover(connection, position_cache, alert, settings.hub), now, settings)
    if facts.may_be_anywhere & infos.keys():
        return None
    if source.area == "roster":
        places = facts.coverage.places
        may_cover = places.narrowed(lambda at: infos.keys() & (facts.covering(at) | facts.in_doubt_at(at)))
        return None if may_cover or facts.coverage.named else "It covers no community in the roster."
    south, west, north, east = source.area
    spans = [(west, east)] if west < east else [(west, 180), (-180, east)]
    boxes = [shapely.box(start, south, end, north) for start, end in spans]
    for info in infos.values():
        grounds = [
            ground(connection, replace(info, areas=(area,))) for area in info.areas if is_located(area)
        ]
        # A geocode with no imported boundary does not show that the area is elsewhere.
        if not grounds or any(
            shapely.is_empty(one) or shapely.intersects(one, boxes).any() for one in grounds
        ):
            return None
    return "It is outside the area wanted."


def _is_about(info: Info, wanted: tuple[str, ...]) -> bool:
    codes = {code.value.casefold() for code in info.event_codes}
    return any(word in info.event.casefold() or word in codes for word in map(str.casefold, wanted))
