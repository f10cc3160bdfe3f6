"""Rule 13: the margin round a shape, the holes in it, and the nearest boundary."""

import numpy as np
import pytest
import shapely

from broker.cap.model import Area, Circle, NamedValue
from broker.cap.read import read_alert
from broker.geo.area import geocodes_of, region_of
from broker.geo.exclusions import exclusions_of
from broker.geo.nearest import measure_to_boundaries, nearest_boundaries
from tests.geo.test_area import EARTH, box, region, ring
from tests.support import shared

DISTRICT = box(6, 80, 7, 81)
HOLE = "6.4,80.4 6.4,80.6 6.6,80.6 6.6,80.4 6.4,80.4 "


def away(latitude, longitude, bearing, *metres):
    east, north, _ = zip(*(EARTH.fwd(longitude, latitude, bearing, far) for far in metres), strict=True)
    return north, east


def holed(*holes, polygons=(DISTRICT,), circles=()):
    return region_of(Area("", polygons, circles, tuple(NamedValue("EXCLUDE_POLYGON", one) for one in holes)))


@pytest.mark.parametrize("latitude", [0, 7, -45, 70, 89])
@pytest.mark.parametrize("east", [81, 179.999, 180, -179.999, -179.5])
def test_the_margin_is_in_metres_anywhere_on_earth(latitude, east):
    west = (east - 1 + 180) % 360 - 180
    found = region(box(latitude - 0.5, west, latitude + 0.5, east))
    for start in [(latitude, east, 90), (latitude, west, 270), (latitude + 0.5, east - 0.5, 0)]:
        assert found.near(*away(*start, -700, 495, 505), 500).tolist() == [True, True, False]
    assert found.near(*away(latitude - 0.5, east, 135, 495, 505), 500).tolist() == [True, False]


def test_the_margin_reaches_over_a_pole():
    found = region(box(89, -10, 89.999, 10))
    assert found.near([89.998, 89.99], [180, 180], 500).tolist() == [True, False]


def test_a_circle_has_a_margin():
    found = region(circles=(Circle(60, 179.99, 10),))
    assert found.near(*away(60, 179.99, 80, 0, 10_499, 10_501), 500).tolist() == [True, True, False]


def test_the_margin_of_a_polygon_of_many_points_agrees_with_geodesics():
    east, north, _ = EARTH.fwd(*np.broadcast_arrays(20.0, 65.0, np.linspace(0, 360, 5000)[:-1], 30_000.0))
    random = np.random.default_rng(1)
    far = random.uniform(29_000, 32_000, 2000)
    far = far[np.abs(far - 30_500) > 1]
    x, y, _ = EARTH.fwd(*np.broadcast_arrays(20.0, 65.0, random.uniform(0, 360, len(far)), far))
    assert (region(ring(*zip(north, east, strict=True))).near(y, x, 500) == (far < 30_500)).all()


def test_no_points_are_asked_about():
    assert holed(HOLE).near([], [], 500).tolist() == []
    assert [one.tolist() for one in nearest_boundaries([shapely.box(0, 0, 1, 1)], [], [])] == [[], []]


@pytest.mark.parametrize("shapes", [{}, {"polygons": (), "circles": (Circle(6.5, 80.5, 50),)}])
def test_an_excluded_polygon_is_cut_out_but_its_edge_and_margin_are_not(shapes):
    found = holed(HOLE, **shapes)
    assert found.covers([6.5, 6.4, 6.3], [80.5] * 3).tolist() == [False, True, True]
    assert found.near(*away(6.4, 80.5, 0, -100, 495, 505), 500).tolist() == [True, True, False]
    assert shapely.intersects_xy(found.geometry, [80.5] * 2, [6.5, 6.3]).tolist() == [False, True]


def test_an_edge_that_was_cut_away_has_no_margin():
    found = holed("6.4,80.8 6.4,81 6.6,81 6.6,80.8 6.4,80.8")
    assert found.near([6.5, 6.5, 6.3], [81, 81.001, 81.001], 500).tolist() == [False, False, True]


def test_a_hole_may_cross_the_180th_meridian():
    found = holed("1,179.5 1,-179.5 2,-179.5 2,179.5 1,179.5", polygons=(box(0, 179, 3, -179),))
    assert found.near([1.5] * 4, [179.9, 180, -179.9, -179.2], 500).tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "the lake",
        "6.4,80.4 6.4,80.6 6.6,80.6 6.6,80.4",
        "6.4,80.4 6.4,80.6 6.6,80.6 6.6 6.4,80.4",
        "6.4,80.4 6.4,80.6 nan,80.6 6.6,80.4 6.4,80.4",
        "6.4,80.4 6.4,80.6 96.6,80.6 6.6,80.4 6.4,80.4",
        "6.4,80.4 6.6,80.6 6.4,80.6 6.6,80.4 6.4,80.4",
        "6.4 80.4 6.4 80.6 6.6 80.6 6.4 80.4",
    ],
)
def test_an_exclusion_that_cannot_be_read_excludes_nothing(text):
    assert holed(text).geometry.equals(shapely.box(80, 6, 81, 7))


def test_an_exclusion_is_not_the_code_of_a_place():
    district = NamedValue("WARNCELLID", "1")
    assert geocodes_of(Area("", geocodes=(NamedValue("EXCLUDE_POLYGON", "?"), district))) == (district,)


def test_a_point_in_no_boundary_belongs_to_the_nearest_within_two_kilometres():
    islands = shapely.MultiPolygon([shapely.box(10, 10, 11, 11), shapely.box(81.02, 60, 82, 61)])
    boundaries = [shapely.Polygon(), shapely.box(80, 60, 81, 61), islands, shapely.box(179, 60, 180, 61)]
    north, east = away(60.5, 80, 270, 1990, 2010)
    inside, nearest, metres = measure_to_boundaries(
        boundaries, [*north, *[60.5] * 4], [*east, 80.999, 81.009, 81.011, -179.99]
    )
    assert inside.tolist() == [False, False, True, False, False, False]
    assert nearest.tolist() == [1, -1, -1, 1, 2, 3]
    assert metres[0] == pytest.approx(1990, abs=1)


@pytest.mark.parametrize("boundaries", [[], [shapely.box(0, 0, 1, 1)]])
def test_a_point_far_from_every_boundary_belongs_to_none(boundaries):
    assert [one.tolist() for one in nearest_boundaries(boundaries, [6], [80])] == [[False], [-1]]


def test_the_holes_of_a_real_german_warning_are_all_read_and_not_warned():
    (path,) = shared("data/cap/de-dwd").glob("*20999218*")
    alert = read_alert(path.read_bytes()).alert
    areas = [area for area in alert.infos[0].areas if area.geocodes != geocodes_of(area)]
    assert areas
    for area in areas:
        holes = exclusions_of(area)
        assert len(holes) == len(area.geocodes) - len(geocodes_of(area))
        for hole in holes:
            middle = shapely.Polygon(hole.ring).representative_point()
            assert region(*area.polygons).covers(middle.x, middle.y)
            assert not region_of(area).covers(middle.x, middle.y)
