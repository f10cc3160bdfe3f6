"""Every kind of table, saved in every way, gives what the clean file gives."""

from dataclasses import replace

import pytest
import shapely

from broker.cap.write import write_alert
from broker.drills.evaluation import Evaluation
from broker.drills.field_sheet import check_sheet
from broker.errors import InputError
from broker.geo.cells import load_cells
from broker.geo.cells.people import load_people
from broker.roster.reading import read_roster
from broker.scoring.capacity.calls import read_calls
from broker.scoring.capacity.sites import read_sites
from broker.scoring.catalogue import load_catalogue
from broker.scoring.lead_time.track import read_track
from broker.scoring.prices import read_prices
from broker.scoring.sheet import read_sheet
from broker.settings import load_settings
from broker.store.roster.areas import fold_geocode
from tests.alerts import alert, box, info
from tests.scripted import device
from tests.support import tocsin
from tests.tables.ways import SAMPLES, WAYS, as_csv, rows_of

SETTINGS = """[hub]
sender = "hub@example.org"
country = "LK"
languages = ["si", "ta", "en"]
[channels.sms]
adapter = "smpp"
host = "127.0.0.1"
system_id = "hub"
password = "secret"
source = "1234"
"""
MODELS = load_catalogue()


def roster(path):
    return [
        (
            (one.name, one.position, one.population, {fold_geocode(*code) for code in one.geocodes or ()}),
            [replace(held, row=None) for held in one.devices.values()],
        )
        for one in read_roster(path, load_settings(path.with_name("tocsin.toml"))).communities
    ]


def drill_sheet(path):
    """Keys and sources are row numbers, which a title moves."""
    sheet = read_sheet(path, MODELS)
    names = {one.key: one.name for one in sheet.communities}
    return [replace(one, key="") for one in sheet.communities], [
        replace(seen, community=names[seen.community], sources={}) for seen in sheet.observations
    ]


def cells(path):
    read = load_cells(path)
    return [read[index] for index in range(len(read))], shapely.to_wkt(read.footprints).tolist()


def population(path):
    people = load_people(path)
    return [*people.latitudes, *people.longitudes, *people.counts]


def track(path):
    read, _ = read_track(path)
    return [read.start, *read.latitudes, *read.longitudes, *read.tornado]


READERS = {
    "roster": roster,
    "drill sheet": drill_sheet,
    "prices": lambda path: read_prices(path, MODELS),
    "cells": cells,
    "population": population,
    "sites": lambda path: read_sites(path)[0],
    "call log": lambda path: read_calls(path)[0],
    "track": track,
}
CELLS = "cells coverage --alert alert.xml --cells cells --population population"
COMMANDS = {
    "roster import roster --replace": ["roster"],
    "score sheet --hazard-duration 90m --prices prices --budget 2000": ["drill sheet", "prices"],
    CELLS: ["cells", "population"],
    "capacity sites sites": ["sites"],
    "capacity calls log": ["call log"],
    "motion replay track": ["track"],
}


@pytest.fixture
def table(tmp_path):
    (tmp_path / "tocsin.toml").write_text(SETTINGS)
    return tmp_path / "table"


@pytest.mark.parametrize("kind", READERS)
def test_every_way_of_saving_gives_the_clean_result(table, kind):
    as_csv(table, rows_of(kind))
    clean = READERS[kind](table)
    assert clean
    for way, save in WAYS.items():
        save(table, rows_of(kind))
        assert READERS[kind](table) == clean, way


async def test_every_way_of_saving_a_field_sheet_gives_the_clean_entries(hub, table):
    await hub.start(
        device("Kalmunai", "+94771234567") | {"community": "Bélair"}, device("Panama", "+94719876543")
    )
    warned = await hub.submit(alert(info("Kalmunai", "Panama")))
    basis = Evaluation(hub.settings, hub.database, hub.clock)._basis()

    def entries(save):
        save(table, rows_of("field sheet"))
        with hub.database.reading() as connection:
            return check_sheet(connection, basis, warned.id, table.read_bytes(), "sheet", None).rows

    clean = entries(as_csv)
    assert {"7.5", "éteint"} <= {entry["value"] for entry in clean}
    for way, save in WAYS.items():
        assert entries(save) == clean, way


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_reads_a_file_from_an_old_pc(table, command):
    folder = table.parent
    (folder / "alert.xml").write_bytes(write_alert(alert(info(box(5, 80, 7, 82)))))

    def run(save):
        for kind in COMMANDS[command]:
            save(folder / kind.split()[-1], rows_of(kind))
        done = tocsin(*command.split(), cwd=folder)
        assert done.returncode == 0, done.stderr
        return done.stdout

    clean, old = run(as_csv), run(WAYS["an old PC"])
    assert clean
    assert "already holds all of this" in old if command.startswith("roster") else old == clean


@pytest.mark.parametrize(
    ("kind", "clean", "ruined", "said"),
    [
        ("roster", "+94771234567", "9.47E+10", "a spreadsheet has rounded"),
        ("roster", "6.035,80.217", "80.217,6.035", "look swapped"),
        ("roster", "Bélair", "x" * 200_000, "has 200,000 characters; shorten it to 200"),
        ("roster", "Teacher", "x" * 201, "shorten it"),
        ("roster", ",si,", f",{'x' * 201},", "shorten it"),
        ("drill sheet", "Bélair", "x" * 201, "shorten it"),
        (
            "prices",
            "120.5",
            '"2,500"',
            "could be 2.5 or 2500; write 2,5 for the first or 2500 for the second",
        ),
        ("prices", "120.5", '"2,000"', "write 2 for the first or 2000"),
        ("prices", "120.5", '"2,125"', "write 2,1250 for the first or 2125"),
        ("track", "33.125,-87.5", "-97.5,33.125", "look swapped"),
        ("track", "2024-12-26 09:30", "03/04/2024 09:30", "could be 3 April or 4 March"),
        ("call log", "2024-12-26 09:30", "03/04/2024 09:30", "could be 3 April or 4 March"),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_or_ruined_value_is_refused_with_its_row(table, kind, clean, ruined, said):
    table.write_text(SAMPLES[kind].replace(clean, ruined), "utf-8")
    with pytest.raises(InputError, match=f"row 2: .*{said}") as refusal:
        READERS[kind](table)
    assert len(str(refusal.value)) < 400


@pytest.mark.parametrize(
    "row", ["Total,,,2,7.5,5.5,12.795,162.027", "Grand Total:,,,,", "Galle Total,,,50%", "එකතුව,,,2"]
)
def test_a_row_of_totals_is_no_control_community(table, row):
    table.write_text(SAMPLES["drill sheet"] + row, "utf-8")
    sheet = read_sheet(table, MODELS)
    assert [one.name for one in sheet.communities] == ["Bélair", "Panama"]
    assert sheet.notes == [f"{table} row 4: passed over as a row of totals"]


@pytest.mark.parametrize("row", ["Total,6.1,80.3,,", "Sum,6.1,80.3,sms,0771111111"])
def test_a_village_whose_name_is_a_word_for_total_is_kept(table, row):
    table.write_text(SAMPLES["roster"] + row, "utf-8")
    assert len(roster(table)) == 3


def test_a_total_that_also_adds_up_the_positions_is_pointed_out(table):
    table.write_text(SAMPLES["roster"] + "Total,12.795,162.027", "utf-8")
    (note,) = read_roster(table, load_settings(table.with_name("tocsin.toml"))).notes
    assert 'row 4: "Total" is taken as a community; delete the row' in note


def test_a_phone_number_that_was_rounded_and_saved_again_is_pointed_out(table):
    table.write_text(SAMPLES["roster"].replace("+94771234567", "94771000000"), "utf-8")
    (note,) = read_roster(table, load_settings(table.with_name("tocsin.toml"))).notes
    assert "row 2: sms +94771000000 ends in so many zeros" in note
