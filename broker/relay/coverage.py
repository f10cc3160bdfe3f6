"""Which communities each `<info>` covers (rule 13)."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
import sqlalchemy as sa

from broker.cap.model import Alert, Area, Info
from broker.geo.area import Region, region_of
from broker.store import areas, roster


@dataclass(frozen=True)
class Coverage:
    infos: Mapping[int, tuple[int, ...]]  # for each community in the area, the positions of its `<info>`s
    named: frozenset[int]  # the communities in `<addresses>`
    unknown_names: tuple[str, ...]


NOBODY = Coverage({}, frozenset(), ())


def ground(connection: sa.Connection, info: Info) -> shapely.Geometry:
    """All the ground that an `<info>` covers, in longitude and latitude. It may be empty."""
    regions = [region_of(area) for area in info.areas]
    codes = set().union(*map(_codes_that_count, info.areas, regions))
    boundaries = [shapely.from_wkb(wkb) for _, wkb in areas.boundaries_of(connection, codes)] if codes else []
    pieces = [region.geometry for region in regions if region] + boundaries
    return pieces[0] if len(pieces) == 1 else shapely.union_all(pieces)


def _codes_that_count(area: Area, region: Region | None) -> set[str]:
    if region is not None and not area.dropped_shapes:
        return set()
    return {areas.fold_geocode(code.name, code.value) for code in area.geocodes}


def cover(connection: sa.Connection, alert: Alert) -> Coverage:
    # Translations usually repeat one area, which is then worked out once.
    positions: dict[tuple[Area, int], set[int]] = defaultdict(set)
    for position, info in enumerate(alert.infos):
        for area in info.areas:
            positions[area, area.dropped_shapes].add(position)
    members = _members(connection, [area for area, _ in positions])

    covering: dict[int, set[int]] = defaultdict(set)
    for infos, communities in zip(positions.values(), members, strict=True):
        for community in communities:
            covering[community] |= infos

    named = roster.communities_named(connection, alert.addresses) if alert.addresses else ()
    found = {row.folded_name for row in named}
    return Coverage(
        {community: tuple(sorted(infos)) for community, infos in covering.items()},
        frozenset(row.id for row in named),
        tuple(name for name in alert.addresses if roster.fold(name) not in found),
    )


def _members(connection: sa.Connection, alert_areas: Sequence[Area]) -> list[set[int]]:
    """The communities in each area."""
    regions = [region_of(area) for area in alert_areas]
    codes = list(map(_codes_that_count, alert_areas, regions))
    by_code = _by_geocode(connection, set().union(*codes))
    by_shape = _by_shape(connection, regions)
    return [
        inside.union(*(by_code[code] for code in own)) for inside, own in zip(by_shape, codes, strict=True)
    ]


class _Points:
    """The communities in a band of latitude, as arrays."""

    def __init__(self, connection: sa.Connection, bands: Sequence[tuple[float, float]]) -> None:
        south, north = min(band[0] for band in bands), max(band[1] for band in bands)
        rows = roster.communities_between(connection, south, north)
        self.ids = np.array([row[0] for row in rows], dtype=np.int64)
        self.latitudes = np.array([row[1] for row in rows], dtype=np.float64)
        self.longitudes = np.array([row[2] for row in rows], dtype=np.float64)


def _by_shape(connection: sa.Connection, regions: Sequence[Region | None]) -> list[set[int]]:
    bands = [region.latitudes for region in regions if region]
    if not bands:
        return [set() for _ in regions]
    points = _Points(connection, bands)
    return [
        set(points.ids[region.covers(points.latitudes, points.longitudes)].tolist()) if region else set()
        for region in regions
    ]


def _by_geocode(connection: sa.Connection, codes: set[str]) -> dict[str, set[int]]:
    found: dict[str, set[int]] = defaultdict(set)
    if not codes:
        return found
    for code, community in areas.communities_with_codes(connection, codes):
        found[code].add(community)
    boundaries = {code: shapely.from_wkb(wkb) for code, wkb in areas.boundaries_of(connection, codes)}
    if boundaries:
        points = _Points(connection, [boundary.bounds[1::2] for boundary in boundaries.values()])
        for code, boundary in boundaries.items():
            shapely.prepare(boundary)
            inside = shapely.intersects_xy(boundary, points.longitudes, points.latitudes)
            found[code].update(points.ids[inside].tolist())
    return found
