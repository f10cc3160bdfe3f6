"""A roster whose every position is swapped, and one that changes between its preview and its import."""

import io
from contextlib import closing

import pytest

from broker.errors import InputError
from broker.roster.edit import ChangedMeanwhile
from broker.roster.load import store_roster
from broker.roster.reading import read_roster_stream
from broker.settings import settings_from
from broker.store.engine.database import Database
from broker.store.roster.roster import all_communities, revision

ODISHA = [(19.81, 85.83), (20.26, 86.67), (19.26, 84.9)]
KERALA = [(9.49, 76.33), (8.88, 76.59), (11.25, 75.78)]


@pytest.fixture
def settings(tmp_path):
    return lambda **hub: settings_from({"hub": {"sender": "hub@example.org"} | hub}, tmp_path)


def read(settings, positions, *, swapped=False):
    header = "community,lon,lat" if swapped else "community,lat,lon"
    rows = "".join(f"V{number},{north},{east}\n" for number, (north, east) in enumerate(positions))
    return read_roster_stream(io.BytesIO(f"{header},channel,address\n{rows}".encode()), "r.csv", settings)


@pytest.mark.parametrize(
    ("country", "positions"),
    [("IN", KERALA), ("KE", [(-4.05, 39.67)]), ("BB", [(13.1, -59.6)]), ("MZ", [(-19.83, 34.84)])],
)
def test_a_roster_that_is_in_the_country_only_when_turned_round_is_refused(settings, country, positions):
    assert read(settings(country=country), positions).notes == []
    with pytest.raises(InputError, match=f"^r.csv: .* look swapped: .* far outside {country}"):
        read(settings(country=country), positions, swapped=True)


def test_a_roster_that_is_simply_abroad_is_taken(settings):
    assert read(settings(country="FR"), ODISHA).notes == []


def test_with_no_country_the_stored_roster_shows_the_swap(settings):
    hub = settings()
    with closing(Database(hub.hub.database_url)) as database:
        store_roster(database, hub, read(hub, KERALA), actor="test")
        report = store_roster(database, hub, read(hub, KERALA, swapped=True), actor="test", dry_run=True)
    assert any("look swapped" in note and "already in the roster" in note for note in report.notes)


def test_an_import_can_insist_on_the_roster_that_its_preview_saw(settings):
    hub = settings()
    with closing(Database(hub.hub.database_url)) as database:
        store_roster(database, hub, read(hub, KERALA), actor="test", revision=b"")
        with pytest.raises(ChangedMeanwhile):
            store_roster(database, hub, read(hub, ODISHA), actor="test", replace=True, revision=b"")
        with database.reading() as connection:
            assert len(all_communities(connection)) == len(KERALA)
            seen = revision(connection)
        assert store_roster(database, hub, read(hub, ODISHA), actor="test", revision=seen).changed
