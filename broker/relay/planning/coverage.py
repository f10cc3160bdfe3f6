"""Finds which communities each `<info>` covers (rule 13)."""

from collections import defaultdict

import numpy as np
import shapely
import sqlalchemy as sa
from numpy.typing import NDArray

from broker.cap.model import Alert, Area, Info
from broker.geo.area import Region, region_of
from broker.relay.planning.position_cache import Places, PositionCache
from broker.relay.rules.targeting import Coverage, Covered
from broker.store.roster import areas, roster


def cover(connection: sa.Connection, position_cache: PositionCache, alert: Alert) -> Coverage:
    # Translations usually repeat one area under other names, which is then worked out once.
    positions: dict[tuple[Area, int], set[int]] = defaultdict(set)
    for position, info in enumerate(alert.infos):
        for area in info.areas:
            nameless = Area(
                "", area.polygons, area.circles, area.geocodes, dropped_shapes=area.dropped_shapes
            )
            positions[nameless, area.dropped_shapes].add(position)

    places = position_cache.places(connection)
    kinds = np.zeros(len(places.ids), np.int64)
    infos: dict[frozenset[int], int] = {frozenset(): 0}
    for (area, _), own in positions.items():
        inside = _members(connection, places, area)
        before = list(infos)
        present = np.flatnonzero(np.bincount(kinds[inside])).tolist()
        after = np.zeros(len(before), np.int64)
        after[present] = [infos.setdefault(before[kind] | own, len(infos)) for kind in present]
        kinds[inside] = after[kinds[inside]]
    covered = kinds > 0

    named = roster.communities_named(connection, alert.addresses) if alert.addresses else ()
    found = {row.folded_name for row in named}
    return Coverage(
        Covered(places.ids[covered], kinds[covered], [tuple(sorted(own)) for own in infos]),
        frozenset(row.id for row in named),
        tuple(name for name in alert.addresses if roster.fold(name) not in found),
    )


def ground(connection: sa.Connection, info: Info) -> shapely.Geometry:
    """Returns all the ground that an `<info>` covers, in longitude and latitude. It may be empty."""
    regions = [region_of(area) for area in info.areas]
    codes = set().union(*map(_codes_that_count, info.areas, regions))
    pieces = [region.geometry for region in regions if region] + _boundaries(connection, codes)
    return pieces[0] if len(pieces) == 1 else shapely.union_all(pieces)


def _codes_that_count(area: Area, region: Region | None) -> set[str]:
    if region is not None and not area.dropped_shapes:
        return set()
    return {areas.fold_geocode(code.name, code.value) for code in area.geocodes}


def _boundaries(connection: sa.Connection, codes: set[str]) -> list[shapely.Geometry]:
    return [shapely.from_wkb(wkb) for _, wkb in areas.boundaries_of(connection, codes)] if codes else []


def _members(connection: sa.Connection, places: Places, area: Area) -> NDArray[np.bool_]:
    region = region_of(area)
    inside = (
        region.covers(places.latitudes, places.longitudes) if region else np.zeros(len(places.ids), np.bool_)
    )
    if codes := _codes_that_count(area, region):
        inside |= np.isin(
            places.ids, [community for _, community in areas.communities_with_codes(connection, codes)]
        )
    for boundary in _boundaries(connection, codes):
        shapely.prepare(boundary)
        inside |= shapely.intersects_xy(boundary, places.longitudes, places.latitudes)
    return inside
