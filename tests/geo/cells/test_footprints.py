import json

import numpy as np
import pytest
import shapely
from shapely.geometry import mapping

from broker.errors import InputError
from broker.geo.cells import Cell, load_cells
from tests.geo.cells.files import EARTH, away, cells_of, chosen, geojson
from tests.support import shared

ANYWHERE = [(0, 0), (36, -90), (78, 15), (-17, 179.999), (66, -180)]


def reach(cells, index=0):
    east, north = shapely.get_coordinates(cells.footprints[index]).T
    tower = (np.full_like(east, axis[index]) for axis in (cells.towers.longitudes, cells.towers.latitudes))
    return EARTH.inv(*tower, east, north)[2].max()


@pytest.mark.parametrize("tower", ANYWHERE)
def test_friis_gives_an_octagon_of_1984_metres_on_the_ground(tmp_path, tower):
    cells = cells_of(tmp_path, "power_w,frequency_mhz", ("a", *tower, 50, 750))
    for corner in range(0, 360, 45):
        assert chosen(cells, away(*tower, corner, 1980)) == ["a"]
        assert chosen(cells, away(*tower, corner, 1988)) == []
        assert chosen(cells, away(*tower, corner + 22.5, 1850)) == []


def test_a_sector_spans_120_degrees_round_its_azimuth():
    cells = load_cells(shared("data/reference/jonesboro-sectors.csv"))  # this site's face 330, 110 and 220
    heard = {
        bearing: chosen(cells, away(35.90456, -90.614075, bearing, 1500)) for bearing in (29, 31, 51, 165)
    }
    assert heard == {29: ["01CC"], 31: [], 51: ["02CC"], 165: ["02CC", "03CC"]}


def test_okumura_hata_follows_height_gain_tilt_and_ground(tmp_path):
    # At 900 MHz from 30 m, a city loses 126.4 dB in the first kilometre and 35.2 dB for each tenfold.
    rows = [(30, 0, "", "urban"), (30, 17.6, "", "urban"), (60, 0, "", "urban"), (30, 0, "", "")]
    rows += [(30, 0, 1.63, "urban"), (30, 0, 8, "urban"), (30, 40, "", "open")]
    columns = "power_w,frequency_mhz,threshold_dbm,height_m,gain_dbi,tilt,environment"
    cells = cells_of(tmp_path, columns, *((n, 7, 80, 10, 900, -86.4, *row) for n, row in enumerate(rows)))
    plain, gain, high, suburb, aimed, tilted, vast = (reach(cells, n) for n in range(len(rows)))
    assert (plain, gain, high, suburb) == pytest.approx((1000, 3160, 1335, 1915), rel=0.005)
    assert aimed == pytest.approx(1000, rel=0.01)
    # The beam's loss at the edge uses up just what the shorter path saves.
    down = np.degrees(np.arctan(28.5 / tilted))
    assert 12 * ((down - 8) / 10) ** 2 == pytest.approx(35.2 * np.log10(1000 / tilted), abs=0.15)
    assert vast == pytest.approx(35_000)


@pytest.mark.parametrize("middle", [*ANYWHERE, (89.5, 0)])
def test_a_voronoi_cell_is_the_ground_nearest_its_tower_within_35_km(tmp_path, middle):
    random = np.random.default_rng(3)

    def scatter(count, metres):
        points = [away(*middle, random.uniform(0, 360), random.uniform(0, metres)) for _ in range(count)]
        return shapely.get_coordinates(points)

    towers = scatter(25, 120_000)
    cells = cells_of(tmp_path, "", *((n, north, east) for n, (east, north) in enumerate(towers)))
    for east, north in scatter(250, 170_000):
        metres = EARTH.inv(np.full(25, east), np.full(25, north), *towers.T)[2]
        first, second = np.sort(metres)[:2]
        if second - first > 200 and abs(first - 35_000) > 100:
            nearest = [str(metres.argmin())] if first < 35_000 else []
            assert chosen(cells, shapely.Point(east, north)) == nearest


def test_a_regular_grid_of_towers_leaves_no_gap_and_no_overlap(tmp_path):
    cells = cells_of(
        tmp_path, "", *((f"{x}/{y}", y / 20, x / 20) for x in range(-9, 9) for y in range(-9, 9))
    )
    north, east = np.random.default_rng(5).uniform(-0.45, 0.4, (2, 500))
    points, serving = cells.serving(north, east)
    assert points.tolist() == list(range(500))
    assert cells.ids[serving].tolist() == [
        f"{round(x * 20)}/{round(y * 20)}" for x, y in zip(east, north, strict=True)
    ]


def test_towers_on_one_site_share_a_cell_and_other_networks_take_none_of_it(tmp_path):
    rows = [("a1", 7, 80, "A", "GSM"), ("a2", 7, 80, "A", "gsm"), ("a3", 7, 80.2, "A", "GSM")]
    cells = cells_of(
        tmp_path, "carrier,radio", *rows, ("b", 7, 80.05, "B", "GSM"), ("l", 7, 80.05, "A", "LTE")
    )
    assert chosen(cells, shapely.Point(80.06, 7)) == ["a1", "a2", "b", "l"]


def test_a_mask_cuts_its_own_carriers_cells(tmp_path):
    mask = geojson(tmp_path / "mask.json", (shapely.box(79.9, 6.9, 80.05, 7.1), {}))
    rows = [("a", 7, 80, "A"), ("far", 9, 80, "A"), ("b", 7, 80, "B")]
    cells = cells_of(tmp_path, "carrier", *rows, masks={"A": mask})
    assert chosen(cells, shapely.Point(80.04, 7)) == ["a", "b"]
    assert chosen(cells, shapely.box(80.06, 6, 81, 10)) == ["b"]
    assert "wholly outside their mask" in cells.notes[0]
    with pytest.raises(InputError, match='a mask names the carrier "C"'):
        cells_of(tmp_path, "carrier", *rows, masks={"C": mask})


def test_an_opencellid_export_gives_carriers_and_distinct_names():
    cells = load_cells(shared("data/geo/opencellid_sample.csv"))
    assert cells[1] == Cell("262-2-801-1795", 801, 1795, "262-2", "GSM")
    assert len(set(cells.ids)) == 999
    assert shapely.intersects_xy(cells.footprints, cells.towers.longitudes, cells.towers.latitudes).all()


@pytest.mark.parametrize("east", [-179.9, 180.1])
def test_a_carriers_polygon_may_cross_the_180th_meridian(tmp_path, east):
    cells = cells_of(tmp_path, "footprint", ("a", -17, 180, shapely.box(179.9, -17.1, east, -16.9).wkt))
    assert [chosen(cells, shapely.Point(x, -17)) for x in (179.95, -179.95, 0)] == [["a"], ["a"], []]


def test_footprints_come_as_geojson_too_in_a_column_or_a_file(tmp_path):
    square = shapely.box(80, 7, 80.1, 7.1)
    quoted = json.dumps(mapping(square)).replace('"', '""')
    assert cells_of(tmp_path, "footprint", ("a", 7, 80, quoted)).footprints[0].equals(square)
    drawn = (square, {"Cell ID": 17, "lat": 7.01, "lon": 80.01, "lac": 1, "ci": 2.0})
    cells = load_cells(geojson(tmp_path / "c.json", drawn, (shapely.Point(81, 7), {"cell_id": "bare"})))
    assert cells[0] == Cell("17", 1, 2, "", "")
    assert chosen(cells, shapely.box(80, 7, 80.02, 7.02), "tower") == ["17"]
    assert chosen(cells, shapely.Point(81.2, 7)) == ["bare"]
    with pytest.raises(InputError, match="feature 2: it has no cell_id"):
        load_cells(geojson(tmp_path / "c.json", drawn, (square, {})))


def test_every_bad_row_is_named_with_its_cause(tmp_path):
    good = shapely.box(80, 7, 80.1, 7.1).wkt
    faults = {
        ("b", 95, 80, good): 'latitude "95" is more than 90',
        ("c", 7, 80, "POLYGON((80 7,80.1 7"): "is not a polygon in WKT",
        ("d", 7, 80, "POLYGON((80 7,80.1 7.1,80.1 7,80 7.1,80 7))"): "crosses itself",
        ("e", 7, 80, "POINT(80 7)"): "encloses nothing",
        ("f", 7, 80, "POLYGON EMPTY"): "encloses nothing",
        ("g", 7, 80, shapely.box(7, 80, 7.1, 80.1).wkt): "km from its tower",
        ("h", 7, 80, shapely.box(5e5, 7e5, 6e5, 8e5).wkt): "not in degrees",
        ("i", 7, 80, "POLYGON((80 7,nan 7,80 8,80 7))"): "not in degrees",
        ("j", 7, 80, "{oops"): "is not a polygon in WKT or GeoJSON",
        ("k", 7, 80, "", 50): "power_w needs frequency_mhz",
        ("l", 7, 80, "", 90_000, 30): "check their units",
        ("a", 7, 81, good): 'the cell "a" is given again',
    }
    with pytest.raises(InputError) as refused:
        cells_of(tmp_path, "footprint,power_w,frequency_mhz", ("a", 7, 80, good), *faults)
    for number, (problem, cause) in enumerate(zip(refused.value.problems, faults.values(), strict=True), 3):
        assert f"cells.csv row {number}: " in problem
        assert cause in problem


def test_a_row_that_is_merely_repeated_counts_once(tmp_path):
    assert len(cells_of(tmp_path, "", ("a", 7, 80), ("a", 7, 80))) == 1


def test_wkt_may_come_as_postgis_writes_it_or_with_hard_spaces(tmp_path):
    square = shapely.box(80, 7, 80.1, 7.1)
    rows = ("a", 7, 80, f"SRID=4326;{square.wkt}"), ("b", 7, 80, square.wkt.replace(" ", "\xa0"))
    assert shapely.equals(cells_of(tmp_path, "footprint", *rows).footprints, square).all()
