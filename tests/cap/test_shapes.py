import re

import numpy as np
import pytest

from broker.cap.model import Circle, Polygon
from broker.cap.read import read_alert
from broker.geo.area import region_of
from tests.cap.samples import ALERT, NAMESPACE, codes, read

SQUARE = Polygon.of([(6, 80), (6, 81), (7, 81), (7, 80), (6, 80)])


def area_and_codes(**elements):
    reading = read(**elements)
    return reading.alert.infos[0].areas[0], codes(reading)


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("+6,80.\n\t6.0,81   7,8.1e1 7,80 6,80", []),
        ("6,80 6,81 7,81 7,80", ["open-ring"]),
        ("[[6, 80], [6, 81], [7, 81], [7, 80], [6, 80]]", ["shape-format"]),
        ("[6.0,80],[6,81],[7,81],[7,80],[6,80]", ["shape-format"]),
        ("(6,80) (6,81) (7,81) (7,80) (6,80)", ["shape-format"]),
        ("6, 80 6 ,81 7 , 81 7, 80 6, 80", ["shape-format"]),
        ("6,80, 6,81, 7,81; 7,80 6,80,", ["shape-format"]),
        ("6.0,80,6,81,7,81,7,80,6,80", ["shape-format"]),
        ("6 80, 6 81, 7 81, 7 80, 6 80", ["shape-format"]),
        ("6,80,0 6,81,0 7,81,0 7,80,0 6,80,0", ["shape-format"]),
    ],
)
def test_a_badly_punctuated_polygon_keeps_its_points(text, found):
    area, noted = area_and_codes(polygon=text)
    assert (area.polygons, area.dropped_shapes, noted) == ((SQUARE,), 0, found)


@pytest.mark.parametrize(
    "elements",
    [
        {"polygon": "6,80 6,81 7,81..."},
        {"polygon": "6,80 6,81 7 7,80 6,80"},
        {"polygon": "6,80,6 81 7,81 7,80 6,80"},
        {"polygon": "6,1,80,2 6,1,81,2 7,1,81,2 6,1,80,2"},
        {"polygon": "6,80 nan,81 7,81 6,80"},
        {"polygon": "6,80 1e999,81 7,81 6,80"},
        {"polygon": "95,100 96,100 96,101 95,100"},
        {"polygon": "6,80 6,80"},
        {"polygon": "6,80 6,80 6,80 6,80"},
        {"polygon": "6,80 7,80 7,81 7,80 6,80"},
        {"polygon": "()"},
        {"polygon": "<p>80,6</p><p>81,6</p><p>81,7</p><p>80,6</p>"},
        {"circle": "6,80"},
        {"circle": "6,80 -1"},
        {"circle": "6,80 5 miles"},
        {"circle": "100,100 5"},
    ],
    ids=str,
)
def test_a_shape_that_cannot_be_read_is_dropped_and_counted(elements):
    area, noted = area_and_codes(**elements)
    assert (len(area.polygons) + len(area.circles), area.dropped_shapes, noted[-1]) == (1, 1, "dropped-shape")


def test_a_latitude_past_90_proves_that_the_axes_are_swapped():
    area, noted = area_and_codes(polygon="120,14 121,14 121,15 120,14", circle="120,14 5")
    assert area.polygons == (Polygon.of([(14, 120), (14, 121), (15, 121), (14, 120)]),)
    assert (area.circles, noted) == ((Circle(14, 120, 5),), ["swapped-coordinates"] * 2)


def test_a_loosely_written_circle_is_read():
    area, noted = area_and_codes(circle="(-17, 181), 5 km")
    assert (area.circles, noted) == ((Circle(-17, -179, 5),), ["shape-format", "longitude-past-180"])


@pytest.mark.parametrize(
    ("west", "east", "inside", "outside"),
    [
        (179, 181, [179.5, 180, -179.5], [0, -178]),
        (10, 200, [11, 100, -161], [0, -100]),
        (350, 10, [0], [180]),
    ],
)
def test_longitudes_past_180_keep_their_ground(west, east, inside, outside):
    area, noted = area_and_codes(polygon=f"0,{west} 0,{east} 2,{east} 2,{west} 0,{west}")
    assert noted[0] == "longitude-past-180"
    assert np.abs(area.polygons[0].ring).max() <= 180
    longitudes = inside + outside
    covered = region_of(area).covers([1] * len(longitudes), longitudes)
    assert covered.tolist() == [longitude in inside for longitude in longitudes]


def test_crossings_are_noted():
    assert area_and_codes(polygon="0,0 2,2 0,2 2,0 0,0")[1] == ["self-crossing-ring"]
    assert area_and_codes(polygon="0,179 0,-179 2,-179 2,179 0,179")[1] == ["crosses-180"]


@pytest.mark.parametrize("size", [150, 5000])
def test_a_scribble_is_kept_without_working_out_its_crossings(size):
    points = np.random.default_rng(1).uniform(0, 9, (size, 2)).tolist()
    area, noted = area_and_codes(polygon=" ".join(f"{north},{east}" for north, east in [*points, points[0]]))
    assert (len(area.polygons[0].ring), noted) == (size + 1, ["tangled-ring"])


def districts(first="<area><areaDesc>Coast</areaDesc><polygon>6,80 6,81 7,81 7,80 6,80</polygon></area>"):
    return first + "".join(f"<area><areaDesc>District {n}</areaDesc></area>" for n in range(12))


def in_languages(*areas, **limits):
    head, info, tail = re.split("(?s)(<info>.*</info>)", ALERT)
    infos = (re.sub("(?s)<area>.*</area>", lambda _, own=own: own, info) for own in areas)
    return read_alert((head + "\n".join(infos) + tail).encode(), **limits)


@pytest.mark.parametrize(
    "tag", ["area", f'area xmlns="{NAMESPACE}"', f'c:area xmlns:c="{NAMESPACE}"', "Area"]
)
def test_languages_that_differ_in_only_their_first_area_each_keep_their_own(tag):
    written = [districts(f"<{tag}><areaDesc>{name}</areaDesc></{tag.split()[0]}>") for name in "ABA"]
    assert [info.areas[0].description for info in in_languages(*written).alert.infos] == ["A", "B", "A"]


def test_areas_repeated_in_each_language_are_counted_and_faulted_each_time():
    infos = in_languages(districts(), districts(), max_points=10).alert.infos
    assert [info.areas[0].polygons for info in infos] == [(SQUARE,), (SQUARE,)]
    assert codes(in_languages(districts(), districts(), max_points=9)) == ["too-many-points"]
    unclosed = districts().replace(" 6,80<", "<")
    assert codes(in_languages(unclosed, unclosed)) == ["open-ring", "open-ring"]
