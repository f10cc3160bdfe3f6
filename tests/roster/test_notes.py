"""What an import says of shared addresses, and of communities outside the boundaries."""

import json
from pathlib import Path

import pytest
import shapely

from broker.channel.adapter import Adapter
from broker.clock import Clock
from broker.errors import InputError
from broker.geo.area import region_of
from broker.issuing.composer.form import Form
from broker.issuing.composer.picked_area import picked_area
from broker.relay.planning.position_cache import PositionCache
from broker.roster.areas import import_areas
from broker.roster.edit import Editor
from broker.settings import settings_from
from broker.store.roster.roster import revision
from tests.roster.test_import import SHORT, Phones, Radio, hub  # noqa: F401

HEAD = f"{SHORT},guardian\n"
SHORE = f"""{SHORT}
Hill,7,81.7,,
Spit,7,81.85027,,
Island,7,81.9,,
North Spit,7.3,81.851,,
North,7.201,81.8,,
"""
SPIT = (
    '"Spit" at 7.0, 81.85027 lies in no boundary of District, '
    "and belongs to the nearest: D1 (Ampara), 30 m away"
)
ISLAND = '"Island" at 7.0, 81.9 lies in no boundary of District, nor within 2 km of one'


@pytest.fixture
def roster(hub, monkeypatch, tmp_path):  # noqa: F811
    adapters = {"sms": Phones, "voice": Phones, "radio": Radio, "page": Adapter, "dish": Adapter}
    monkeypatch.setattr("broker.settings.find_adapter", adapters.get)
    channels = {name: {"adapter": name} for name in adapters}
    own = {"sender": "hub@example.org", "country": "LK"}
    hub.settings = settings_from({"hub": own, "channels": channels}, tmp_path)
    return hub


@pytest.fixture
def editor(roster):
    return Editor(roster.database, roster.settings, Clock(), "person:admin")


def add_district(roster, code, south, north):
    shape = shapely.box(81.5, south, 81.85, north).__geo_interface__
    features = [{"id": code, "properties": {"name": "Ampara"}, "geometry": shape}]
    Path("a.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return import_areas(roster.database, Path("a.json"), "District", actor="user:admin")


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("B,6,80.1,voice,+94771234567,", 'voice +94771234567 is also a device of "A" on sms (row 2)'),
        (
            "A,6,80,voice,0771234567,Monk",
            'voice +94771234567 of "Monk" is shared with the guardian "Teacher" on sms (row 2)',
        ),
        ("B,6,80.1,page,school,", 'page school is also a device of "A" (row 3)'),
        ("A,6,80,voice,0771234567,TEACHER", None),
        ("A,6,80,voice,0771234567,", None),
        ("B,6,80.1,dish,school,", None),
        ("B,6,80.1,radio,south,", None),
    ],
)
def test_only_a_phone_number_is_shared_across_channels(roster, row, said):
    first = "A,6,80,sms,0771234567,Teacher\nA,6,80,page,school,\nA,6,80,radio,south,\n"
    assert roster.load(f"{HEAD}{first}{row}\n").notes == ([f"r.csv row 5: {said}"] if said else [])


def test_an_address_shared_with_a_stored_community_is_noted_unless_that_is_replaced(roster):
    roster.load(f"{HEAD}A,6,80,sms,0771234567,\n")
    later = f"{HEAD}B,6,80.1,sms,0771234567,\n"
    assert 'r.csv row 2: sms +94771234567 is also a device of "A"' in roster.load(later, dry_run=True).notes
    assert roster.load(later, replace=True).notes == []


def test_a_form_notes_a_shared_address(roster, editor):
    roster.load(f"{HEAD}A,6,80,sms,0771234567,Teacher\nB,6,80.1,,,\n")
    phone = {"channel": "voice", "address": "0771234567", "guardian": "Monk"}
    assert 'shared with the guardian "Teacher" on sms' in editor.save_device(1, None, phone).notes[0]
    assert editor.save_device(2, None, phone).notes == ['voice +94771234567 is also a device of "A" on sms']


@pytest.mark.parametrize(
    "cell", ["077 1234567 / 071 7654321", "0771234567,717654321", "0771234567\n0717654321"]
)
def test_a_cell_with_two_numbers_is_refused_in_a_file_and_in_a_form(roster, editor, cell):
    (problem,) = roster.problems(f'{HEAD}A,6,80,sms,"{cell}",\n')
    assert problem.startswith("r.csv row 2: ")
    assert "more than one phone number" in problem
    with pytest.raises(InputError, match="more than one phone number"):
        editor.save_device(1, None, {"channel": "sms", "address": cell})


def test_importing_boundaries_names_who_lies_outside_all_that_are_stored(roster):
    roster.load(SHORE)
    add_district(roster, "D2", 7.2, 7.4)
    before = roster.ask(revision)
    outside = add_district(roster, "D1", 6.8, 7.2).outside
    assert [(one.community, one.code) for one in outside] == [
        ("Spit", "D1"),
        ("North Spit", "D2"),
        ("Island", None),
    ]
    assert str(outside[0]) == SPIT
    assert roster.ask(revision) != before


def test_a_roster_and_a_form_get_the_same_notes_from_stored_boundaries(roster, editor):
    add_district(roster, "D1", 6.8, 7.2)
    notes = roster.load(SHORE).notes
    assert notes[0] == f"r.csv row 3: {SPIT}"
    assert notes[2].startswith(f"r.csv row 4: {ISLAND}")
    saved = editor.save_community(None, {"community": "Reef", "latitude": "6.9", "longitude": "81.86"})
    assert "belongs to the nearest: D1" in saved.notes[0]


def test_a_picked_boundary_takes_in_the_communities_to_which_it_is_nearest(roster):
    roster.load(SHORE + "North Bar,7.205,81.855,,\n")
    add_district(roster, "D1", 6.8, 7.2)
    add_district(roster, "D2", 7.2, 7.4)
    places = roster.ask(PositionCache().places)
    picked = roster.ask(picked_area, places, Form.model_construct(boundaries=("District=D1",)))
    covered = region_of(picked.areas[0]).covers(places.latitudes, places.longitudes)
    assert (covered.tolist(), picked.unpicked) == ([True, True, False, False, False, False], ())
