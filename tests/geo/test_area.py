import numpy as np
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyproj import Geod

from broker.cap.model import Area, Circle, Polygon
from broker.geo.area import has_usable_shape, region_of

EARTH = Geod(ellps="WGS84")


def ring(*points):
    return Polygon.of([*points, points[0]])


def box(south, west, north, east):
    return ring((south, west), (south, east), (north, east), (north, west))


def region(*polygons, circles=()):
    return region_of(Area("", polygons, circles))


def check(found, inside, outside):
    """The test of points, the latitudes and the geometry all tell the same story."""
    assert found.covers(*zip(*inside, *outside, strict=True)).tolist() == [True] * len(inside) + [
        False
    ] * len(outside)
    assert found.geometry.is_valid
    assert shapely.box(-180, -90, 180, 90).covers(found.geometry)
    for latitude, longitude in inside:
        assert found.latitudes[0] <= latitude <= found.latitudes[1]
        assert found.geometry.distance(shapely.Point(longitude, latitude)) < 1e-9
    for latitude, longitude in outside:
        assert not found.geometry.covers(shapely.Point(longitude, latitude))


@pytest.mark.parametrize(
    "area",
    [Area(""), Area("", circles=(Circle(6, 80, 0),)), Area("", (ring((0, 0), (1, 1), (2, 2)),))],
)
def test_an_area_that_encloses_nothing_has_no_region(area):
    assert region_of(area) is None
    assert not has_usable_shape(area)


def test_an_area_is_the_union_of_its_shapes():
    area = Area("", (box(6, 80, 7, 81), box(6.5, 80.5, 8, 82)), (Circle(0, 0, 20), Circle(20, 20, 0)))
    assert has_usable_shape(area)
    check(
        region_of(area),
        [(6.1, 80.1), (6.7, 80.7), (7.9, 81.9), (0.1, 0.1)],
        [(7.9, 80.1), (80.5, 6.5), (20, 20)],
    )
    assert region_of(area).covers([], []).tolist() == []


def test_corners_and_slanting_edges_count_as_inside():
    on_the_slant = [(6 + step / 10, 80 + 3 * step / 10) for step in range(11)]
    check(region(ring((6, 80), (7, 83), (7, 80))), [*on_the_slant, (7, 81)], [(6.5, 81.50001)])


@pytest.mark.parametrize(("west", "east"), [(179, -179), (179, 181), (-181, -179)])
def test_a_polygon_may_cross_the_180th_meridian(west, east):
    inside = [(-17, 179.5), (-17, 180), (-17, -180), (-17, -179)]
    check(region(box(-18, west, -16, east)), inside, [(-17, 0), (-17, 178.9), (-17, -178.9)])


def test_a_polygon_with_points_on_both_sides_of_the_seam_stays_small():
    points = [(0, 170), (0, 180), (0, -180), (0, -170), (9, -170), (9, -180), (9, 180), (9, 170)]
    check(region(ring(*points)), [(5, 175), (5, -175)], [(5, 0)])


def test_a_box_as_wide_as_the_map_goes_right_round():
    check(region(box(-60, -180, 60, 180)), [(0, 0), (59, 180)], [(61, 0)])
    check(region(ring((50, -180), (50, 0), (50, 180), (60, 180), (60, -180))), [(55, 90)], [(70, 0)])


@pytest.mark.parametrize("side", [1, -1])
def test_a_ring_round_a_pole_covers_the_pole(side):
    cap = ring((70 * side, 0), (70 * side, 120), (70 * side, -120))
    check(region(cap), [(90 * side, 0), (75 * side, 179), (75 * side, -5)], [(69 * side, 0)])


def test_a_wide_tropical_triangle_is_no_polar_cap():
    check(region(ring((0, -100), (20, 0), (0, 100))), [(5, 0)], [(80, 0), (5, 180)])


def test_a_self_crossing_ring_covers_all_it_encloses():
    check(region(ring((0, 0), (2, 2), (0, 2), (2, 0))), [(1, 0.2), (1, 1.8)], [(0.2, 1)])
    star = ring(*[(np.cos(turn), np.sin(turn)) for turn in np.arange(5) * 4 * np.pi / 5])
    check(region(star), [(0, 0), (0.9, 0)], [(-0.7, 0)])
    check(region(ring(*[(0, 0), (0, 2), (2, 2), (2, 0)] * 2)), [(1, 1)], [(3, 1)])


def test_a_very_jagged_ring_is_still_tested_exactly():
    random = np.random.default_rng(1)
    turns, reach = np.linspace(0, 2 * np.pi, 5000, endpoint=False), random.uniform(1, 4, 5000)
    jagged = ring(*zip(reach * np.cos(turns), reach * np.sin(turns), strict=True))
    north, east = random.uniform(-4, 4, (2, 300))
    expected = shapely.intersects_xy(shapely.Polygon(jagged.ring), north, east)
    assert region(jagged).covers(north, east).tolist() == expected.tolist()
    assert shapely.intersects_xy(region(jagged).geometry, east, north)[expected].all()


def test_a_circle_is_measured_on_the_ellipsoid():
    # A degree from the equator is 110.574 km northward and 111.319 km eastward.
    assert region(circles=(Circle(0, 0, 111),)).covers([1, 0], [0, 1]).tolist() == [True, False]
    check(region(circles=(Circle(89.5, 0, 120),)), [(90, 0), (89.6, 180)], [(89, 180), (88, 0)])


@settings(max_examples=150)
@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(0.01, 500) | st.floats(500, 19_000))
@example(90, 0, 100)
@example(89, 10, 110.3)
@example(-17, 179.99, 50)
@example(10, 33.3, 15_000)
def test_any_circle_covers_its_rim_and_no_more_and_its_geometry_contains_it(latitude, longitude, radius):
    found = region(circles=(Circle(latitude, longitude, radius),))

    def at(share):
        centre = np.full(360, longitude), np.full(360, latitude)
        east, north, _ = EARTH.fwd(*centre, np.arange(360) + 0.3, np.full(360, radius * 1000 * share))
        return north, east

    assert not found.covers(*at(1.001)).any()
    assert found.geometry.is_valid
    assert shapely.box(-180, -90, 180, 90).covers(found.geometry)
    assert not shapely.intersects_xy(found.geometry, *at(1.03)[::-1]).any()
    for north, east in (at(1), at(0.5)):
        assert found.covers(north, east).all()
        assert found.latitudes[0] <= north.min() <= north.max() <= found.latitudes[1]
        assert shapely.intersects_xy(found.geometry, east, north).all()
