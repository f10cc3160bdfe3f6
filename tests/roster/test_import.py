from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa

from broker.channel.adapter import Abilities, Adapter
from broker.channel.phones import phone_number
from broker.errors import InputError
from broker.roster.changes import Tally
from broker.roster.export import HEADER, roster_rows
from broker.roster.load import import_roster
from broker.settings import settings_from
from broker.store.engine.database import Database
from broker.store.relay.reply_lookup import devices_at
from broker.store.roster.areas import communities_with_codes, fold_geocode
from broker.store.roster.roster import communities_named, positions
from broker.store.tables import events, roster
from broker.tables.writer import save_table
from tests.sqlite import copy_migrated

SHORT = "community,latitude,longitude,channel,address"
ROSTER = f"""{SHORT},guardian,language,model,step,signal_bars,geocodes,population,ally
Galle,6.03,80.22,sms,077 123 4567,Teacher,Sinhala,mop,,3.5,"FIPS=1001 area=""Two Words\""",1200,
Galle,6.03,80.22,radio,south,teacher,,,1,,,,
=Matara,5.95,80.55,SMS,771234568,@Monk,ta-LK,,,,,,galle
Kirinda,6.22,81.33,,,,,,,,,300,=Matara
"""


class Phones(Adapter):
    check_address = staticmethod(phone_number)


class Radio(Adapter):
    abilities = Abilities(broadcast=True)


class Hub:
    def __init__(self, database, settings):
        self.database, self.settings = database, settings

    def load(self, content, **options):
        Path("r.csv").write_text(content, "utf-8")
        return import_roster(self.database, self.settings, Path("r.csv"), actor="user:admin", **options)

    def problems(self, content, **options):
        before = self.everything()
        with pytest.raises(InputError) as raised:
            self.load(content, **options)
        assert self.everything() == before
        return list(raised.value.problems)

    def ask(self, query, *arguments):
        with self.database.reading() as connection:
            return query(connection, *arguments)

    def shows(self, *names):
        return [tuple(row[name] for name in names) for row in self.ask(roster_rows)]

    def table(self, table):
        return self.ask(lambda connection: connection.execute(sa.select(table)).all())

    def everything(self):
        return [
            self.table(table) for table in (roster.community, roster.device, roster.geocode, events.event)
        ]


@pytest.fixture
def hub(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"sender": "hub@example.org", "country": "LK", "languages": ["si", "ta", "en"]}
    monkeypatch.setattr("broker.settings.find_adapter", {"sms": Phones, "radio": Radio}.get)
    channels = {name: {"adapter": name} for name in ("sms", "radio")}
    settings = settings_from({"hub": keys, "channels": channels}, tmp_path)
    copy_migrated(settings.hub.database_url)
    with closing(Database(settings.hub.database_url)) as database:
        yield Hub(database, settings)


def test_a_roster_is_stored_in_its_normal_form(hub):
    report = hub.load(ROSTER)
    assert (report.communities, report.guardians, report.devices, report.notes) == (3, 2, 3, [])
    assert hub.shows("community", "address", "language", "model", "step", "population", "ally") == [
        ("Galle", "+94771234567", "si", "MOP", 0, 1200, None),
        ("Galle", "south", "si", None, 1, 1200, None),
        ("=Matara", "+94771234568", "ta", None, 0, None, "Galle"),
        ("Kirinda", None, None, None, None, 300, "=Matara"),
    ]
    assert [(event.actor, event.kind) for event in hub.table(events.event)] == [
        ("user:admin", "roster_imported")
    ]


@pytest.mark.parametrize("replacing", [False, True])
def test_importing_again_or_importing_the_export_changes_nothing(hub, replacing):
    hub.load(ROSTER)
    before = hub.everything()
    save_table(Path("out.csv"), HEADER, [list(row.values()) for row in hub.ask(roster_rows)])
    for content in (ROSTER, Path("out.csv").read_text("utf-8")):
        report = hub.load(content, replace=replacing)
        assert (report.changed, report.notes, hub.everything()) == (False, [], before)


def test_an_import_that_is_overtaken_by_another_compares_again(hub):
    def overtaken():
        del hub.database.writing
        hub.load(f"{SHORT}\nGalle,6.03,80.22,radio,south\n")
        return hub.database.writing()

    hub.database.writing = overtaken
    assert hub.load(ROSTER).community_changes == Tally(added=2, updated=1)
    assert len(hub.table(roster.community)) == 3


def test_a_dry_run_reports_and_stores_nothing(hub):
    assert hub.load(ROSTER, dry_run=True).device_changes == Tally(added=3)
    assert hub.everything() == [[], [], [], []]


def test_a_partial_file_adds_and_updates_but_wipes_nothing(hub):
    hub.load(ROSTER)
    report = hub.load(
        f"{SHORT},guardian,step\nGalle,6.03,80.22,sms,0771234567,,2\nGalle,6.03,80.22,sms,0711234567,Teacher,\n"
    )
    assert (report.community_changes, report.device_changes) == (Tally(), Tally(added=1, updated=1))
    assert "kept 2 stored devices and 2 communities that the file does not mention" in report.notes[0]
    assert "kept the stored geocodes, guardian, language, model, population, signal_bars" in report.notes[1]
    codes = 'FIPS=1001 area="Two Words"'
    assert hub.shows("step", "language", "geocodes")[:3] == [
        (2, "si", codes),
        (1, "si", codes),
        (0, "si", codes),
    ]


def test_replacing_retires_the_rest_and_they_come_back_under_their_ids(hub):
    hub.load(ROSTER)
    before = hub.everything()[:2]
    report = hub.load(f"{SHORT}\n=Matara,5.95,80.55,sms,0771234568\n", replace=True)
    assert (report.community_changes, report.device_changes) == (Tally(0, 1, 2), Tally(0, 1, 2))
    assert hub.shows("community", "guardian", "ally") == [("=Matara", None, None)]
    assert not hub.ask(is_rostered, "sms", "+94771234567")
    assert hub.ask(communities_named, ["Galle"]) == []
    assert hub.ask(communities_with_codes, [fold_geocode("FIPS", "1001")]) == []
    assert hub.ask(placed) == [(2, 5.95, 80.55)]
    hub.load(ROSTER)
    assert hub.everything()[:2] == before


def test_the_relay_finds_what_was_imported(hub):
    hub.load(ROSTER)
    assert hub.ask(is_rostered, "sms", "+94771234567")
    assert not hub.ask(is_rostered, "radio", "+94771234567")
    assert hub.ask(communities_named, [" GALLE "]) == [(1, "galle")]
    assert (1, 6.03, 80.22) in hub.ask(placed)
    codes = [fold_geocode("fips", "001001"), fold_geocode("SAME", "1001"), fold_geocode("FIPS", "10010")]
    assert hub.ask(communities_with_codes, codes) == [(codes[0], 1)]


def test_namesakes_stay_apart_and_close_ones_are_noted(hub):
    report = hub.load(f"{SHORT}\nWella,6,80,,\nWella,7,80,,\nWELLA,6.001,80,,\nwella,6.00000001,80,,\n")
    assert report.communities == 3
    (note,) = report.notes
    assert 'row 4: "WELLA" is 111 m from its namesake at 6.0, 80.0 (row 2)' in note


def test_a_community_whose_phone_turns_up_at_a_new_position_has_moved(hub):
    hub.load(ROSTER)
    report = hub.load(ROSTER.replace("6.03", "6.13"))
    assert report.notes == ['r.csv row 2: "Galle" has moved 11.1 km from 6.03, 80.22']
    assert [place for place in hub.ask(placed) if 6 <= place[1] <= 6.2] == [(1, 6.13, 80.22)]


def test_a_namesake_that_only_hears_the_same_broadcast_has_not_moved(hub):
    hub.load(ROSTER)
    assert hub.load(f"{SHORT}\nGalle,8,81,radio,south\n").community_changes == Tally(added=1)


def test_an_ally_is_the_nearest_other_namesake_and_then_stays(hub):
    hub.load(f"{SHORT}\nWella,9,80,,\nWella,7,80,,\n")
    report = hub.load(f"{SHORT},ally\nWella,6,80,,,Wella\n")
    assert 'of 2 named "Wella", the ally is the nearest, at 7.0, 80.0' in report.notes[1]
    hub.load(f"{SHORT},ally\nWella,6,80,,,Wella\nWella,6.1,80,,,\n")
    assert [row.ally_id for row in hub.table(roster.community)] == [None, None, 2, None]


def test_an_ally_must_be_another_community_that_stays_in_the_roster(hub):
    hub.load(ROSTER)
    content = f"{SHORT},ally\nWella,6,80,,,Wella\nBay,7,80,,,Wela\nCape,8,80,,,Kirinda\n"
    assert hub.problems(content, replace=True) == [
        'r.csv row 2: "Wella" cannot be its own ally',
        'r.csv row 3: ally "Wela" is not a community in the roster; did you mean "Wella"?',
        'r.csv row 4: ally "Kirinda" is not a community in the roster',
    ]


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("A,6,80,sms,07712", '"07712" is too short for a phone number in LK'),
        ("A,6,80,sms,9.47E+10", "a spreadsheet has rounded"),
        ("A,6,80,smss,0771234560", 'channel "smss" is not in the settings; did you mean "sms"?'),
        ("A,6,80,sms,", "address is empty"),
        ("A,6,80,,0771234560", "channel is empty"),
        ("A,80.2,6.1,,", "latitude and longitude look swapped"),
        ("A,6,80,radio,x,,Sinhalese", 'is not a language; did you mean "Sinhala"?'),
        ("A,6,80,,,,,,,,FIPS=1001 1003", '"1003" is not NAME=value'),
        ("Galle,6.03,80.22,,,,,,,,,1300", '"Galle" has population "1300" here but "1200" in row 2'),
        ("Galle,6.03,80.22,radio,south,,,,2", 'radio south has step "2" here but "1" in row 3'),
    ],
)
def test_one_bad_row_is_named_and_nothing_is_stored(hub, row, said):
    (problem,) = hub.problems(f"{ROSTER}{row}\n")
    assert problem.startswith("r.csv row 6: ")
    assert said in problem


@pytest.mark.parametrize(
    ("row", "devices", "said"),
    [
        ("galle,6.03,80.22,sms,+94771234567,TEACHER", 3, "repeats row 2, and counts once"),
        ("A,6,80,sms,0771234567", 4, 'is also a device of "Galle" (row 2)'),
        ("A,6,80,radio,south,,,Conch", 4, 'model "Conch" is not in the catalogue'),
        ("A,6,80,radio,south,,sn", 4, 'language "sn" is not among hub.languages'),
        ("A,6,80,,,Teacher", 3, "ignored guardian where there is no channel or address"),
    ],
)
def test_what_is_doubtful_is_stored_with_a_note(hub, row, devices, said):
    report = hub.load(f"{ROSTER}{row}\n")
    (note,) = report.notes
    assert (report.devices, len(hub.table(roster.device))) == (devices, devices)
    assert said in note


@pytest.mark.parametrize(
    ("written", "tag"),
    [
        ("SI", "si"),
        ("si_lk", "si"),
        ("sin", "si"),
        ("தமிழ்", "ta"),
        ("Lao", "lo"),
        ("zh-hant-tw", "zh-Hant-TW"),
    ],
)
def test_a_language_may_be_a_tag_or_a_name(hub, written, tag):
    hub.load(f"{SHORT},language\nA,6,80,radio,south,{written}\n")
    assert hub.shows("language") == [(tag,)]


def placed(connection):
    return list(positions(connection))


def is_rostered(connection, channel, address):
    return any(device.channel == channel for device in devices_at(connection, address, channel))


def test_a_safe_place_is_kept_where_a_later_file_is_blank_and_cleared_by_replacing(hub):
    galle = "Galle,6.03,80.22,sms,0771234567"
    hub.load(f"{SHORT},Safe Place\n{galle},Hill temple\n")
    hub.load(f"{SHORT}\n{galle}\n")
    assert hub.shows("safe_place") == [("Hill temple",)]
    assert hub.load(f"{SHORT},safe_place\n{galle},The fort\n").community_changes.updated == 1
    assert hub.shows("safe_place") == [("The fort",)]
    hub.load(f"{SHORT}\n{galle}\n", replace=True)
    assert hub.shows("safe_place") == [(None,)]


def test_a_channel_may_be_typed_in_full_width_letters(hub):
    hub.load(f"{SHORT}\nA,6,80,\uff53\uff4d\uff53,0771234567\n")
    assert hub.shows("channel") == [("sms",)]
