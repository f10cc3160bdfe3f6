"""A source's filter: area, severity and event."""

import shapely
import sqlalchemy as sa

from broker.cap.model import Alert, Info
from broker.cap.threat import Threat
from broker.relay.planning.coverage import cover, ground
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.facts import is_located
from broker.source_settings import SourceSettings


def kept_out(
    connection: sa.Connection, position_cache: PositionCache, source: SourceSettings, alert: Alert
) -> str | None:
    """Why, unless some one `<info>` passes all three tests."""
    infos = dict(enumerate(alert.infos))
    if source.min_severity:
        infos = {n: i for n, i in infos.items() if Threat.of(i).reaches(source.min_severity, None, None)}
        if not infos:
            return f"Its severity is below {source.min_severity}."
    if source.events:
        infos = {n: info for n, info in infos.items() if _is_about(info, source.events)}
        if not infos:
            return "Its event is not among those wanted."
    if source.area is None or any(map(_may_be_anywhere, infos.values())):
        return None
    if source.area == "roster":
        coverage = cover(connection, position_cache, alert)
        if coverage.named or any(infos.keys() & own for own in coverage.infos.between(0, None).values()):
            return None
        return "It covers no community in the roster."
    south, west, north, east = source.area
    spans = [(west, east)] if west < east else [(west, 180), (-180, east)]
    boxes = [shapely.box(start, south, end, north) for start, end in spans]
    for info in infos.values():
        covered = ground(connection, info)
        # Geocodes with no imported boundary do not show that it is elsewhere.
        if shapely.is_empty(covered) or shapely.intersects(covered, boxes).any():
            return None
    return "It is outside the area wanted."


def _is_about(info: Info, wanted: tuple[str, ...]) -> bool:
    codes = {code.value.casefold() for code in info.event_codes}
    return any(word in info.event.casefold() or word in codes for word in map(str.casefold, wanted))


def _may_be_anywhere(info: Info) -> bool:
    return not any(map(is_located, info.areas)) or any(area.dropped_shapes for area in info.areas)
