"""Finds where each community lies in relation to an alert's areas (rule 13)."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import shapely
import sqlalchemy as sa
from numpy.typing import NDArray

from broker.cap.model import Alert, Area, Info, NamedValue
from broker.geo.area import Region, geocodes_of, region_of
from broker.relay.planning.position_cache import Places, PositionCache, Scheme
from broker.relay.rules.facts import is_from_agency
from broker.relay.rules.targeting import Coverage, Covered, Place
from broker.settings import HubSettings
from broker.store.roster import areas, roster

Mask = NDArray[np.bool_]  # over `Places`

_METRES_A_DEGREE = 110_000  # of latitude, which is nowhere shorter


class _Kinds:
    """Sorts communities into kinds by their marks. A mark is a field of `Place` and a position."""

    def __init__(self, places: Places) -> None:
        self._ids = places.ids
        self._kinds = np.zeros(len(places.ids), np.int64)
        self._marks: dict[frozenset[tuple[str, int]], int] = {frozenset(): 0}

    def mark(self, which: Mask, field: str, positions: Iterable[int]) -> None:
        more, before = {(field, position) for position in positions}, list(self._marks)
        present = np.flatnonzero(np.bincount(self._kinds[which])).tolist()
        after = np.zeros(len(before), np.int64)
        after[present] = [self._marks.setdefault(before[kind] | more, len(self._marks)) for kind in present]
        self._kinds[which] = after[self._kinds[which]]

    def places(self) -> Covered[Place]:
        marked = self._kinds > 0
        return Covered(self._ids[marked], self._kinds[marked], [_place(marks) for marks in self._marks])


def _place(marks: frozenset[tuple[str, int]]) -> Place:
    inside, margin, just_outside, unknown, named = (
        {position for field, position in marks if field == wanted} for wanted in Place._fields
    )
    covering = inside | margin
    sets = (covering, margin - inside, just_outside - covering, unknown - covering)
    covers, by_margin, beside, untold = (tuple(sorted(each)) for each in sets)
    return Place(covers, by_margin, beside, untold, bool(named))


def cover(
    connection: sa.Connection, position_cache: PositionCache, alert: Alert, hub: HubSettings | None = None
) -> Coverage:
    """Works out an alert's coverage. Without the hub's settings, shapes have no margin."""
    # Translations usually repeat one area under other names, which is then worked out once.
    positions: dict[tuple[Area, int], set[int]] = defaultdict(set)
    for position, info in enumerate(alert.infos):
        for area in info.areas:
            nameless = Area(
                "", area.polygons, area.circles, area.geocodes, dropped_shapes=area.dropped_shapes
            )
            positions[nameless, area.dropped_shapes].add(position)

    places = position_cache.places(connection)
    kinds, unknown_schemes = _Kinds(places), set()
    beside = "margin" if hub and is_from_agency(alert, hub.sender) else "just_outside"
    for (area, _), own in positions.items():
        if region := region_of(area):
            inside, near = _by_shape(region, places, hub.edge if hub else 0)
            kinds.mark(inside, "covering", own)
            kinds.mark(near, beside, own)
        codes = _codes_that_count(area, region)
        schemes = {name: position_cache.scheme(connection, places, name) for name in {c.name for c in codes}}
        unknown_schemes |= {name for name, scheme in schemes.items() if scheme is None}
        if known := [scheme for scheme in schemes.values() if scheme]:
            inside, nearest, unknown = _by_codes(connection, places, codes, known)
            kinds.mark(inside, "covering", own)
            kinds.mark(nearest, "margin", own)
            if alert.is_follow_up:  # only a follow-up can stand a community down by leaving it out
                kinds.mark(unknown, "unknown", own)

    named = roster.communities_named(connection, alert.addresses) if alert.addresses else ()
    if named:
        kinds.mark(np.isin(places.ids, [row.id for row in named]), "named", [0])
    found = {row.folded_name for row in named}
    unknown_names = tuple(name for name in alert.addresses if roster.fold(name) not in found)
    return Coverage(kinds.places(), unknown_names, frozenset(unknown_schemes), places.revision)


def ground(connection: sa.Connection, info: Info) -> shapely.Geometry:
    """Returns all the ground that an `<info>` covers, in longitude and latitude. It may be empty."""
    regions = [region_of(area) for area in info.areas]
    codes = _folded(
        code for pair in zip(info.areas, regions, strict=True) for code in _codes_that_count(*pair)
    )
    pieces = [region.geometry for region in regions if region] + _boundaries(connection, codes)
    return pieces[0] if len(pieces) == 1 else shapely.union_all(pieces)


def is_outlined(connection: sa.Connection, info: Info) -> bool:
    """Says whether `ground` shows all of an `<info>`: each area has a shape, or all of its boundaries."""
    for area in info.areas:
        if codes := _codes_that_count(area, region_of(area)):
            found = {folded for folded, _ in areas.boundaries_of(connection, _folded(codes))}
            schemes = ([code for code in codes if code.name == name] for name in {c.name for c in codes})
            if not any(_folded(scheme) <= found for scheme in schemes):
                return False
    return True


def _codes_that_count(area: Area, region: Region | None) -> tuple[NamedValue, ...]:
    return geocodes_of(area) if region is None or area.dropped_shapes else ()


def _folded(codes: Iterable[NamedValue]) -> set[str]:
    return {areas.fold_geocode(code.name, code.value) for code in codes}


def _boundaries(connection: sa.Connection, codes: set[str]) -> list[shapely.Geometry]:
    return [shapely.from_wkb(wkb) for _, wkb in areas.boundaries_of(connection, codes)] if codes else []


def _by_shape(region: Region, places: Places, metres: float) -> tuple[Mask, Mask]:
    """Returns who is inside a region, and who is outside it but within this many metres."""
    (south, north), more = region.latitudes, metres / _METRES_A_DEGREE
    band = np.flatnonzero((places.latitudes >= south - more) & (places.latitudes <= north + more))
    inside, near = np.zeros(len(places.ids), np.bool_), np.zeros(len(places.ids), np.bool_)
    inside[band] = region.covers(places.latitudes[band], places.longitudes[band])
    if metres and len(rest := band[~inside[band]]):
        near[rest] = region.near(places.latitudes[rest], places.longitudes[rest], metres)
    return inside, near


def _by_codes(
    connection: sa.Connection, places: Places, geocodes: Iterable[NamedValue], schemes: list[Scheme]
) -> tuple[Mask, Mask, Mask]:
    """Returns who has one of the codes, who lies nearest to one, and of whom nothing can be told."""
    codes = _folded(geocodes)
    inside = np.isin(
        places.ids, [community for _, community in areas.communities_with_codes(connection, codes)]
    )
    for boundary in _boundaries(connection, codes):
        shapely.prepare(boundary)
        inside |= shapely.intersects_xy(boundary, places.longitudes, places.latitudes)
    nearest = np.logical_or.reduce([scheme.nearest_to(codes) for scheme in schemes])
    return inside, nearest, ~np.logical_or.reduce([scheme.tells(codes) for scheme in schemes])
