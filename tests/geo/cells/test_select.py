from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import shapely

from broker.cap.model import Area, Circle, Polygon
from broker.geo.cells import Cell, Cells, load_cells
from broker.geo.cells.model import Towers
from broker.geo.cells.warned import Warned
from tests.alerts import alert, all_clear, box, coded, info
from tests.geo.cells.files import away, cells_of, chosen, strip
from tests.support import shared


@pytest.mark.parametrize(
    ("corners", "footprint", "tower"),
    [
        ("36.06807,-90.44529 36.06211,-90.44443 36.06439,-90.43405 36.06995,-90.43473", ["98479"], []),
        ("36.06599,-90.58502 36.06615,-90.46623 36.00035,-90.46932 35.99980,-90.62416", ["98481"], ["98481"]),
        ("35.98852,-90.55318 35.97831,-90.55301 35.97818,-90.52958 35.98957,-90.52940", ["98483"], []),
    ],
)
def test_the_published_jonesboro_cases_hold(corners, footprint, tower):
    cells = load_cells(shared("data/reference/jonesboro-cells.csv"))
    ring = Polygon.of(tuple(map(float, corner.split(","))) for corner in corners.split())
    warned = Warned(alert(info(Area("a case", polygons=(ring,)))))
    assert cells.ids[warned.select(cells, "footprint")].tolist() == footprint
    assert cells.ids[warned.select(cells, "tower")].tolist() == tower


@pytest.fixture
def cells(tmp_path):
    return cells_of(tmp_path, "carrier,footprint", *strip(("A", range(4))))


def test_touching_at_one_point_counts(cells):
    assert chosen(cells, shapely.box(0.4, 0.1, 0.5, 0.2)) == ["A3"]
    assert chosen(cells, shapely.box(0.4, 0.1000001, 0.5, 0.2)) == []
    assert chosen(cells, shapely.box(0, 0, 0.05, 0.05), "tower") == ["A0"]


@pytest.mark.parametrize("method", ["tower", "footprint"])
@pytest.mark.parametrize("ground", [shapely.Polygon(), shapely.union_all([]), shapely.box(9, 9, 10, 10)])
def test_ground_with_no_cell_selects_nothing(cells, ground, method):
    assert chosen(cells, ground, method) == []


def _star(random, centre, size, corners):
    turn = np.linspace(0, 2 * np.pi, corners, endpoint=False) + random.uniform(0, 7)
    spokes = size * random.uniform(random.choice([0.1, 1]), 1, (corners, 1))
    return shapely.Polygon(centre + spokes * np.column_stack([np.cos(turn), np.sin(turn)]))


@pytest.mark.parametrize("middle", [(0, 0), (178, 78), (-120, -45)])
def test_the_shortcuts_agree_with_comparing_every_polygon_from_any_thread(middle):
    random = np.random.default_rng(7)

    def shape(size, most):
        centre = middle + random.uniform(-0.5, 0.5, 2)
        one = _star(random, centre, size, random.integers(3, most))
        other = _star(random, centre + random.choice([0, size]), size / 3, 5)
        return [one, one, one.difference(other), one.union(other)][random.integers(4)]

    shapes = np.array([shape(random.choice([0.0002, 0.03, 0.2]), 12) for _ in range(1500)])
    east, north = shapely.get_coordinates(shapely.centroid(shapely.envelope(shapes))).T
    shapes = shapes[~shapely.is_empty(shapes)]
    names = [Cell(str(n), None, None, "", "") for n in range(len(shapes))]
    cells = Cells(names, Towers(north, east, np.zeros(len(shapes), int)), shapes)
    grounds = [shapely.union_all([shape(0.3, 90) for _ in range(random.integers(1, 4))]) for _ in range(40)]
    # Long edges that graze one corner of a footprint are where rounding would show.
    corners = shapely.get_coordinates(shapes)[::300]
    grounds += [shapely.Polygon([corner, (-180, -90), (-180, 90)]) for corner in corners]
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(cells.select, grounds))
    for ground, answer in zip(grounds, answers, strict=True):
        assert answer.tolist() == np.flatnonzero(shapely.intersects(ground, shapes)).tolist()
        standing = np.flatnonzero(shapely.intersects_xy(ground, east, north))
        assert cells.select(ground, "tower").tolist() == standing.tolist()


def test_a_tower_just_outside_a_circle_is_not_in_it(tmp_path):
    points = {"in": away(7, 80, 90, 9990), "out": away(7, 80, 90, 10_010)}
    cells = cells_of(tmp_path, "", *((name, point.y, point.x) for name, point in points.items()))
    warned = Warned(alert(info(Area("round", circles=(Circle(7, 80, 10),)))))
    assert cells.ids[warned.select(cells, "tower")].tolist() == ["in"]


def test_geocodes_count_only_without_a_shape_or_when_one_was_dropped(cells):
    def selected(area):
        warned = Warned(alert(info(area)), lambda code: shapely.box(0.31, 0, 0.39, 0.1))
        return cells.ids[warned.select(cells, "tower")].tolist()

    shape, codes = box(0, 0, 0.1, 0.1).polygons, coded("SAME", "1").geocodes
    assert selected(Area("", geocodes=codes)) == ["A3"]
    assert selected(Area("", polygons=shape, geocodes=codes)) == ["A0"]
    assert selected(Area("", polygons=shape, geocodes=codes, dropped_shapes=1)) == ["A0", "A3"]


def test_an_all_clear_beside_a_warning_is_not_warned_ground(cells):
    warned = Warned(alert(all_clear(box(0, 0, 0.1, 0.1)), info(box(0, 0.2, 0.1, 0.3))))
    assert cells.ids[warned.select(cells, "tower")].tolist() == ["A2"]
