import json
from contextlib import closing

import pytest
import shapely
import sqlalchemy as sa

from broker.errors import InputError
from broker.roster.areas import import_areas
from broker.store.engine.database import Database
from broker.store.roster.areas import boundaries_of, fold_geocode
from broker.store.roster.roster import add_communities
from broker.store.tables.events import event
from tests.support import shared


@pytest.fixture
def database(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/tocsin.db")) as database:
        yield database


@pytest.fixture
def load(database, tmp_path):
    def load(*coded_shapes, scheme="zone"):
        features = [{"id": code, "geometry": shape.__geo_interface__} for code, shape in coded_shapes]
        (tmp_path / "a.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return import_areas(database, tmp_path / "a.json", scheme, actor="user:admin")

    return load


def stored(database, scheme, code):
    with database.reading() as connection:
        return [shapely.from_wkb(row.wkb) for row in boundaries_of(connection, [fold_geocode(scheme, code)])]


def test_real_counties_answer_to_same_codes_and_importing_again_changes_nothing(database):
    path = shared("data/geo/al_counties.geojson")
    reports = [import_areas(database, path, "SAME", actor="user:admin") for _ in range(2)]
    assert [(report.areas, report.changed) for report in reports] == [(67, 67), (67, 0)]
    (autauga,) = stored(database, "same", "001001")
    assert autauga.contains(shapely.Point(-86.4865, 32.4648))
    with database.reading() as connection:
        assert connection.scalars(sa.select(event.c.kind)).all() == ["areas_imported"]


def test_features_that_share_a_code_are_united_and_a_later_file_replaces_only_its_codes(database, load):
    report = load(
        ("01", shapely.box(0, 0, 2, 1)), (1.0, shapely.box(1, 0, 3, 1)), ("B", shapely.box(0, 0, 1, 1))
    )
    assert "united the features that share a code: 01" in report.notes[0]
    assert load(("b", shapely.box(0, 0, 5, 1))).changed == 1
    assert [stored(database, "zone", code)[0].area for code in ("1", "B")] == [3, 5]


def test_one_bad_feature_stores_nothing(database, load):
    with pytest.raises(InputError) as raised:
        load(("A", shapely.box(0, 0, 1, 1)), (None, shapely.box(0, 0, 1, 1)), ("C", shapely.Point(0, 0)))
    assert [problem.split(" feature ")[1] for problem in raised.value.problems] == [
        "2: it has no id",
        "3: C has no polygon that encloses anything",
    ]
    assert stored(database, "zone", "A") == []


def test_areas_that_hold_no_community_are_noted(database, load):
    galle = {"name": "Galle", "folded_name": "galle", "latitude": 6.0, "longitude": 80.2, "retired": False}
    with database.writing() as connection:
        add_communities(connection, [galle])
    assert "no community of the roster lies in these areas" in load(("A", shapely.box(5, 80, 7, 81))).notes[0]
    report = load(("A", shapely.box(80, 5, 81, 7)))
    assert (report.communities, report.notes) == (1, [])


def test_a_scheme_must_be_a_name(load):
    with pytest.raises(InputError, match="--scheme must be"):
        load(("A", shapely.box(0, 0, 1, 1)), scheme="SAME=01001")
