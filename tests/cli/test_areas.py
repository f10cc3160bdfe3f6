import json

from tests.support import shared, tocsin


def test_real_districts_are_imported_once_their_code_field_is_named(tmp_path):
    (tmp_path / "tocsin.toml").write_text('[hub]\nsender = "hub@example.org"\n')
    command = ("areas", "import", shared("data/geo/lk_districts.geojson"), "--scheme", "ISO3166-2")
    refused = tocsin(*command, cwd=tmp_path)
    assert refused.returncode == 1
    assert '--code-field: shapeName ("Jaffna District"), shapeISO ("LK-41")' in refused.stderr
    imported = tocsin(*command, "--code-field", "shapeiso", "--json", cwd=tmp_path)
    assert json.loads(imported.stdout).items() >= {"areas": 25, "changed": 25}.items()
