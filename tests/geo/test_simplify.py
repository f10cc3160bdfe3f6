import numpy as np
import pytest
import shapely

from broker.cap.model import Area, Circle, Polygon
from broker.cap.read import read_alert
from broker.cap.write import write_alert
from broker.geo.area import region_of
from broker.geo.simplify import simplify_outward
from tests.alerts import alert, box, info

LIMITS = [(12, 250, 5), (10, 100, 4), (1, 11, 2), (3, 20, 3)]


def ground_of(*circles, polygons=()):
    return region_of(Area("", polygons, tuple(Circle(*circle) for circle in circles))).geometry


def star(chance, north, east, size, corners):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    reach = size * chance.uniform(0.3, 1, corners)
    ring = np.column_stack(
        [north + reach * np.sin(angles), (east + reach * np.cos(angles) + 180) % 360 - 180]
    )
    return Polygon(np.vstack([ring, ring[:1]]))


def coast(chance):
    size = 10 ** chance.uniform(-5, 1)
    return ground_of(polygons=(star(chance, *chance.uniform(-70, 70, 2), size, chance.integers(3, 400)),))


def across_the_meridian(chance):
    return ground_of((-17, 179.9, chance.uniform(20, 300)), polygons=(star(chance, -12, 180, 2, 90),))


def with_holes(chance):
    land = shapely.Point(chance.uniform(-60, 60, 2)).buffer(1)
    return land.difference(land.centroid.buffer(chance.uniform(0.2, 0.9))) | land.centroid.buffer(0.1)


def islands(chance):
    places = chance.normal((-15, chance.choice([73, 179])), 2, (chance.integers(200, 900), 2))
    return ground_of(polygons=tuple(star(chance, *place, chance.uniform(0.001, 0.1), 7) for place in places))


def vast(chance):
    return ground_of((chance.choice([-89, 88, 0]), chance.uniform(-180, 180), chance.uniform(500, 21_000)))


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("make", [coast, across_the_meridian, with_holes, islands, vast])
def test_the_polygons_as_written_contain_the_original_within_the_limits(make, limits):
    for seed in range({coast: 6, islands: 1}.get(make, 4)):
        ground = make(np.random.default_rng([seed, *limits]))
        cap = write_alert(alert(info(Area("fitted", simplify_outward(ground, *limits).polygons))))
        [area] = read_alert(cap, strict=True).alert.infos[0].areas
        rings = [polygon.ring for polygon in area.polygons]
        assert len(rings) <= limits[0]
        assert sum(map(len, rings)) <= limits[1]
        assert all((ring == ring.round(limits[2])).all() for ring in rings)
        on_a_flat_map = shapely.union_all([shapely.Polygon(ring[:, ::-1]) for ring in rings])
        assert on_a_flat_map.covers(ground), seed
        assert region_of(area).geometry.covers(ground), seed


def test_an_area_that_fits_is_left_as_it_is():
    ground = region_of(box(6.5, 80.25, 7, 81)).geometry
    fitted = simplify_outward(ground, 10, 100, 4)
    assert shapely.Polygon(fitted.polygons[0].ring[:, ::-1]).equals(ground)
    assert (fitted.growth, fitted.km2) == pytest.approx((0, 4605), rel=0.01, abs=1e-9)


def test_growth_is_small_where_the_limits_allow_and_told_where_they_do_not():
    assert simplify_outward(ground_of((7, 81, 5)), 10, 100, 4).growth < 0.02
    assert simplify_outward(ground_of((-17, 180, 50), (7, 81, 50)), 10, 100, 4).growth < 0.05
    bay = shapely.Point(80, 7).buffer(1, 500).difference(shapely.Point(80.4, 7).buffer(0.9, 500))
    assert simplify_outward(bay, 10, 100, 4).growth < 0.05
    frame = shapely.box(0, 0, 2, 2).difference(shapely.box(0.5, 0.5, 1.5, 1.5))
    assert simplify_outward(frame, 10, 100, 4).growth == pytest.approx(1 / 3, rel=0.01)


def test_no_ground_gives_no_polygon():
    assert simplify_outward(shapely.GeometryCollection(), 10, 100, 4).polygons == ()
