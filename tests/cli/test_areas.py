import json

import shapely

from tests.support import shared, tocsin


def test_real_districts_are_imported_once_their_code_field_is_named(tmp_path):
    (tmp_path / "tocsin.toml").write_text('[hub]\nsender = "hub@example.org"\n')
    command = ("areas", "import", shared("data/geo/lk_districts.geojson"), "--scheme", "ISO3166-2")
    refused = tocsin(*command, cwd=tmp_path)
    assert refused.returncode == 1
    assert '--code-field: shapeName ("Jaffna District"), shapeISO ("LK-41")' in refused.stderr
    imported = tocsin(*command, "--code-field", "shapeiso", "--json", cwd=tmp_path)
    assert json.loads(imported.stdout).items() >= {"areas": 25, "changed": 25}.items()


def test_a_crowd_outside_the_boundaries_does_not_hide_a_village_on_the_shore(tmp_path):
    (tmp_path / "tocsin.toml").write_text('[hub]\nsender = "hub@example.org"\n')
    inland = "".join(f"Inland {n},7.{n:03},81.0,,\n" for n in range(130))
    (tmp_path / "r.csv").write_text(f"community,lat,lon,channel,address\n{inland}Spit,7,81.851,,\n")
    feature = {"id": "D1", "geometry": shapely.box(81.5, 6.8, 81.85, 7.2).__geo_interface__}
    (tmp_path / "a.json").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    tocsin("roster", "import", "r.csv", cwd=tmp_path)
    imported = tocsin("areas", "import", "a.json", "--scheme", "D", "--json", cwd=tmp_path)
    assert "belongs to the nearest: D1, 110 m away" in imported.stderr
    assert "and 30 more" in imported.stderr
    assert len(json.loads(imported.stdout)["outside"]) == 131
