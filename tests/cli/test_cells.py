import json
import subprocess
import sys

import pytest
import shapely

from broker.cap.write import write_alert
from tests.alerts import alert, box, coded, info
from tests.geo.cells.files import geojson, strip, table
from tests.support import ROOT, shared, tocsin

SELECT = ("cells", "select", "--cells", "cells.csv", "--json", "--alert")
COVERAGE = ("cells", "coverage", "--cells", "cells.csv", "--population", "people.csv", "--alert", "box.xml")


@pytest.fixture
def folder(tmp_path):
    table(tmp_path / "cells.csv", "carrier,footprint", *strip(("A", range(4))))
    (tmp_path / "people.csv").write_text("latitude,longitude,population\n0.05,0.09,20\n0.05,0.15,80\n")
    geojson(tmp_path / "areas.json", (shapely.box(0, 0, 0.3, 0.1), {"code": "01073"}))
    areas = {"box": box(0, 0.08, 0.1, 0.18), "sea": box(5, 5, 6, 6), "coded": coded("SAME", "001073")}
    for name, area in areas.items():
        (tmp_path / f"{name}.xml").write_bytes(write_alert(alert(info(area))))
    return tmp_path


def cells_in(result):
    return json.loads(result.stdout)["cells"]


def test_cells_are_selected_with_no_hub_by_footprint_unless_told_otherwise(folder):
    assert cells_in(tocsin(*SELECT, "box.xml", cwd=folder)) == ["A0", "A1"]
    assert cells_in(tocsin(*SELECT, "box.xml", "--method", "tower", cwd=folder)) == ["A1"]


def test_an_area_with_no_cell_is_reported_and_selects_none(folder):
    result = tocsin(*SELECT, "sea.xml", cwd=folder)
    assert cells_in(result) == []
    assert 'no cell is chosen by footprint for the area "a box"' in result.stderr


def test_geocodes_are_found_in_a_file_or_in_the_hub_and_else_are_named(folder):
    command = (*SELECT, "coded.xml", "--method", "tower")
    unknown = tocsin(*command, cwd=folder)
    assert (unknown.returncode, unknown.stdout) == (1, "")
    assert "no boundary is known for SAME=001073" in unknown.stderr
    from_file = tocsin(*command, "--boundaries", "areas.json", "--code-field", "code", cwd=folder)
    (folder / "tocsin.toml").write_text('[hub]\nsender = "hub@example.org"\n')
    tocsin("areas", "import", "areas.json", "--scheme", "SAME", "--code-field", "code", cwd=folder)
    assert cells_in(from_file) == cells_in(tocsin(*command, cwd=folder)) == ["A0", "A1", "A2"]


def test_coverage_prints_its_rates_and_writes_the_same_people_to_the_map(folder):
    result = tocsin(*COVERAGE, "--json", "--share", "A=34%", "--geojson", "map.json", cwd=folder)
    summary = json.loads(result.stdout)
    assert summary["warned_population"] == 100
    assert summary["methods"]["tower"].items() >= {"cells": 1, "afr": 0.2, "afr_min": 0.1, "oar": 0}.items()
    features = json.loads((folder / "map.json").read_text())["features"]
    (missed,) = (feature for feature in features if feature["properties"].get("missed"))
    assert (missed["properties"]["missed"], missed["geometry"]["coordinates"]) == (20, [0.09, 0.05])


def test_the_map_is_never_written_over_an_input(folder):
    before = (folder / "cells.csv").read_text()
    assert tocsin(*COVERAGE, "--map", "cells.csv", cwd=folder).returncode == 1
    assert (folder / "cells.csv").read_text() == before


def test_the_alabama_example_prints_what_the_manual_shows(tmp_path):
    names = ("al_blockgroup_centroids_2010.csv", "tornado_tracks_2011-04-27.csv", "al_counties.geojson")
    command = [sys.executable, ROOT / "docs/examples/alabama.py", *(shared(f"data/geo/{n}") for n in names)]
    result = subprocess.run([*command, tmp_path], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert result.stdout.partition("\n")[2] in (ROOT / "docs/cells.md").read_text()
    assert "390,974 people" in result.stdout
    assert "SYNTHETIC" in (tmp_path / "map.html").read_text()
