import json

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from broker.errors import InputError
from broker.geo.geojson import read_features

SQUARE = [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]]


def polygon(*rings, **members):
    return {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": list(rings)}, **members}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("geojson") / "a.geojson"

    def read(document, encoding="utf-8"):
        path.write_text(document if isinstance(document, str) else json.dumps(document), encoding)
        return read_features(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_features_keep_their_id_properties_and_holes(read, encoding):
    hole = [[1, 1, 9], [2, 1, 9], [2, 2], [1, 2], [1, 1]]
    features = [polygon(SQUARE, hole, id=7, properties={"name": "A"}), {"geometry": None}]
    first, second = read({"type": "FeatureCollection", "features": features}, encoding)
    assert (first.id, first.properties, first.geometry.area, first.repaired) == (7, {"name": "A"}, 15, False)
    assert (second.number, second.geometry) == (2, None)


def test_points_and_lines_are_read_too(read):
    assert read({"type": "Point", "coordinates": [80, 6]})[0].geometry == shapely.Point(80, 6)


@pytest.mark.parametrize(
    ("rings", "area"),
    [
        ([SQUARE[:-1]], 16),
        ([[[0, 0], [4, 4], [4, 0], [0, 4], [0, 0]]], 8),
        ([SQUARE + SQUARE], 16),
        ([SQUARE, [[5, 0], [6, 0], [6, 1], [5, 1], [5, 0]]], 17),
    ],
    ids=["open", "bow tie", "drawn twice", "island as a hole"],
)
def test_a_broken_polygon_is_repaired(read, rings, area):
    (feature,) = read(polygon(*rings))
    assert (feature.repaired, feature.geometry.is_valid, feature.geometry.area) == (True, True, area)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=3, max_size=9))
def test_a_repair_keeps_all_that_either_usual_repair_keeps(read, ring):
    repaired = read(polygon([*ring, ring[0]]))[0].geometry
    assert repaired.is_valid
    for method in ("linework", "structure"):
        other = shapely.make_valid(shapely.Polygon([*ring, ring[0]]), method=method)
        assert other.buffer(0).difference(repaired).area < 1e-9


@pytest.mark.parametrize("east", [-179, 181])
def test_a_ring_across_the_180th_meridian_goes_the_short_way(read, east):
    (feature,) = read(polygon([[179, -17], [east, -17], [east, -16], [179, -16], [179, -17]]))
    assert feature.geometry.area == 2
    assert shapely.contains_xy(feature.geometry, [179.5, -179.5, 0], -16.5).tolist() == [True, True, False]


def test_a_named_projection_is_converted(read):
    ring = [[0, 0], [111319.49, 0], [111319.49, 111325.14], [0, 0]]
    (feature,) = read(
        polygon(ring, crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}})
    )
    assert feature.geometry.bounds == pytest.approx((0, 0, 1, 1))


@pytest.mark.parametrize(
    ("document", "said"),
    [
        ('{\n"type": ', "line 2, column 9: this is not GeoJSON"),
        ("[" * 100_000, "nests too deeply"),
        ({"type": "Topology"}, "TopoJSON"),
        ({"name": "A"}, "no list of features"),
        ([polygon(SQUARE), 3], "feature 2: this is not a feature"),
        (polygon(SQUARE, crs={"properties": {"name": "local"}}), "the crs .* is unknown"),
        (polygon([[400000, 500000], *SQUARE]), r"\[400000, 500000\] is not in degrees"),
        (polygon([[14, 121], *SQUARE]), "looks swapped"),
        (polygon([[None, 1], *SQUARE]), "is not in degrees"),
        (polygon(SQUARE[:2]), "fewer than three points"),
        (polygon(*SQUARE), "do not have the form"),
        (polygon([SQUARE, SQUARE, SQUARE]), "do not have the form"),
        (polygon(["12", "34", "51"]), "do not have the form"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_read_is_refused_with_the_place(read, document, said):
    with pytest.raises(InputError, match=said):
        read(document)
