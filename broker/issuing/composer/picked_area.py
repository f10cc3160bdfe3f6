"""Turns what was drawn, typed and picked into CAP areas."""

import re
from dataclasses import dataclass, replace

import numpy as np
import shapely
import sqlalchemy as sa

from broker.cap.model import Area, Circle, NamedValue, Polygon
from broker.geo.area import has_usable_shape, region_of
from broker.geo.nearest import nearest_boundaries
from broker.issuing.composer.area_names import AreaName, after_communities, after_ground
from broker.issuing.composer.form import Form, Mistakes
from broker.issuing.composer.outlines import Mask, circles, outline
from broker.relay.planning.position_cache import Places
from broker.store.issuing import worksheets
from broker.store.roster import areas, roster
from broker.store.views import maps

_MOST_NAMED = 30  # up to here each community is an area of its own, which an Update can leave out
_LARGEST_KM = 20_000  # which takes in the whole Earth
_NUMBER = r"[-+]?\d{1,5}(?:\.\d+)?"
_POINT = re.compile(rf"({_NUMBER}),({_NUMBER})")


@dataclass(frozen=True)
class Picked:
    areas: tuple[Area, ...]  # with no description yet
    unpicked: tuple[str, ...]  # communities so near to a picked one that no shape can part them
    names: tuple[AreaName, ...] = ()  # of each area


def picked_area(connection: sa.Connection, places: Places, form: Form) -> Picked:
    """Makes the areas of a form, or raises Mistakes.

    A community is given by a circle, since `<addresses>` would warn its namesakes too.
    """
    drawn = [_drawn(line, n) for n, line in enumerate(form.shapes.splitlines(), 1) if line.strip()]
    drawn_names = [after_ground(connection, places, area) for area in drawn]
    if not (form.boundaries or form.communities):
        return Picked(tuple(drawn), (), tuple(drawn_names))
    names = {row.id: row.name for row in maps.communities(connection)}
    if not set(form.communities) <= set(map(str, names)):
        raise Mistakes({"area": "A community that you picked is no longer on the roster. Check the list."})
    picked = np.isin(places.ids, [int(community) for community in form.communities])
    meant, listed, called = picked.copy(), [], []
    for geocode in form.boundaries:
        area, members = _boundary(connection, places, geocode)
        listed.append(replace(area, description=""))
        called.append(
            AreaName(area.description) if area.description else after_ground(connection, places, area)
        )
        meant |= members
    rings = circles(places, picked, ~meant)
    ids = places.ids[picked].tolist()
    if len(rings) > _MOST_NAMED:
        listed.append(Area("", circles=tuple(rings)))
        called.append(after_communities(roster.communities_with(connection, ids)))
    else:
        listed += [Area("", circles=(ring,)) for ring in rings]
        called += [AreaName(names[id_]) for id_ in ids]
    warned = np.logical_or.reduce([_covered(area, places) for area in listed])
    unpicked = tuple(names[id_] for id_ in places.ids[warned & ~meant].tolist())
    return Picked((*listed, *drawn), unpicked, (*called, *drawn_names))


def _covered(area: Area, places: Places) -> Mask:
    region = region_of(area)
    return region.covers(places.latitudes, places.longitudes) if region else np.zeros(len(places.ids), bool)


def _boundary(connection: sa.Connection, places: Places, geocode: str) -> tuple[Area, Mask]:
    scheme, _, code = geocode.partition("=")
    row = worksheets.boundary_with(connection, areas.fold_geocode(scheme, code))
    if row is None:
        raise Mistakes({"area": f'There is no boundary "{geocode}". Pick one from the list.'})
    ground = shapely.from_wkb(row.wkb)
    shapely.prepare(ground)
    coded = [community for _, community in areas.communities_with_codes(connection, [row.folded])]
    members = shapely.intersects_xy(ground, places.longitudes, places.latitudes) | np.isin(places.ids, coded)
    members |= _nearest_to(connection, places, row.scheme, row.folded, ground)
    polygons = tuple(outline(ground, places, ~members))
    name = row.name if row.name and row.name != row.code else ""
    area = Area(name, polygons, geocodes=(NamedValue(row.scheme, row.code),))
    # Beside a shape the geocode no longer counts (rule 13), so a member that lies outside gets a circle.
    return replace(area, circles=tuple(circles(places, members & ~_covered(area, places), ~members))), members


def _nearest_to(
    connection: sa.Connection, places: Places, scheme: str, folded: str, ground: shapely.Geometry
) -> Mask:
    """Finds the communities that lie in no boundary of a scheme, and belong to this one (rule 13)."""
    close: Mask = nearest_boundaries([ground], places.latitudes, places.longitudes)[1] == 0
    if close.any():
        rows = areas.boundaries_in_scheme(connection, scheme)
        shapes = [shapely.from_wkb(row.wkb) for row in rows]
        nearest = nearest_boundaries(shapes, places.latitudes[close], places.longitudes[close])[1]
        close[close.copy()] = np.isin(nearest, [n for n, row in enumerate(rows) if row.folded == folded])
    return close


def _drawn(line: str, number: int) -> Area:
    def wrong(why: str) -> Mistakes:
        return Mistakes({"shapes": f"Shape {number}: {why}."})

    words = re.sub(r"\s*,\s*", ",", line.strip()).split()
    radius = float(words.pop()) if len(words) == 2 and re.fullmatch(_NUMBER, words[1]) else None
    points = []
    for word in words:
        point = _POINT.fullmatch(word)
        if not point or abs(float(point[1])) > 90 or abs(float(point[2])) > 180:
            raise wrong(f'"{word[:40]}" is not a latitude and a longitude, such as 7.41,81.83')
        points.append((float(point[1]), float(point[2])))
    if radius is not None:
        if not 0 < radius <= _LARGEST_KM:
            raise wrong(f"a circle's radius is in kilometres, more than 0 and at most {_LARGEST_KM:,}")
        return Area("", circles=(Circle(*points[0], radius),))
    if len(set(points)) < 3:
        raise wrong("it is unfinished; a polygon needs three corners, and a circle its radius")
    polygon = Polygon.of(points if points[0] == points[-1] else [*points, points[0]])
    area = Area("", (polygon,))
    ring = shapely.LinearRing(
        np.column_stack([np.unwrap(polygon.ring[:, 1], period=360), polygon.ring[:, 0]])
    )
    if not (has_usable_shape(area) and ring.is_simple):
        raise wrong("its edges cross or lie on one line; remove it, and go round the area in one direction")
    return area
