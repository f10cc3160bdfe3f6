import pytest

from broker.errors import InputError
from broker.tables.columns import COMMUNITY, Column
from broker.tables.numbers import Number
from broker.tables.positions import LATITUDE, LONGITUDE
from broker.tables.reader import open_table
from broker.tables.values import text, yes_or_no
from tests.support import shared
from tests.tables.workbooks import write_ods, write_xlsx

RECEIVED = Column("received", yes_or_no, required=True, may_be_empty=True)
PHONE = Column("phone", text, ("mobile", "tel"))
MINUTES = Column("minutes", Number(0))
COLUMNS = (COMMUNITY, LATITUDE, RECEIVED, PHONE, MINUTES)

HEADER = "community,latitude,received,phone,minutes\n"
CLEAN = HEADER + "Bélair,6.05,yes,94771234567,7.5\nGalle,-7.125,no,,\n"
VALUES = [("Bélair", 6.05, True, "94771234567", 7.5), ("Galle", -7.125, False, None, None)]
SHEET = [HEADER.strip().split(","), ["Bélair", 6.05, True, 94771234567, 7.5], ["Galle", "-7,125", 0, "", ""]]


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(content):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path.relative_to(tmp_path)

    return save


def read(path, **options):
    with open_table(path, COLUMNS, **options) as table:
        return {row.number: tuple(map(row.get, COLUMNS)) for row in table}, table.notes


def problems(path, **options):
    with pytest.raises(InputError) as raised:
        read(path, **options)
    return list(raised.value.problems)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("Galle", "Galle\0"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=:\n" + CLEAN.replace(",", ":"),
        CLEAN.replace("6.05", '"6,05"').replace("7.5", '"7,5"'),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        "Drill; of May, by community\n\n" + CLEAN.replace("\nGalle", "\n,,,,\n\nGalle"),
        CLEAN.replace(HEADER, " Village ,LAT,Received?,Mobile,MINUTES\n"),
        CLEAN.replace("\nGalle", f"\n{HEADER}Galle"),
        CLEAN.replace("yes", "TRUE").replace("no,,", "N"),
        CLEAN.replace("é", "e\u0301").replace("-7", "\u22127").replace("Galle", "Galle\u00a0"),
        CLEAN.replace("94771234567", '="94771234567"'),
        CLEAN.replace("6.05", "6°03′00″N").replace("-7.125", "7.125 S"),
    ],
)
def test_a_file_saved_in_another_way_gives_the_clean_result(saved, content):
    assert list(read(saved(content))[0].values()) == VALUES


@pytest.mark.parametrize("write", [write_xlsx, write_ods])
def test_a_workbook_is_read_from_the_sheet_that_has_the_table(tmp_path, write):
    moved = [[], [], ["", "May drill"], *(["", *row] for row in SHEET)]
    rows, notes = read(write(tmp_path / "book", {"Cover": [["Notes"]], "Empty": [], "Drill": moved}))
    assert rows == {5: VALUES[0], 6: VALUES[1]}
    assert notes == [f'{tmp_path}/book: only the sheet "Drill" was read, not "Cover"']


def test_a_merged_cell_counts_in_every_row_beside_it(tmp_path):
    sheet = [[], *(["", *row] for row in [*SHEET[:2], ["", "", "no"], SHEET[2]])]
    rows, _ = read(write_xlsx(tmp_path / "t.xlsx", {"Drill": sheet}, merged=["B3:B4", "C3:C4"]))
    assert [row[:3] for row in rows.values()] == [VALUES[0][:3], ("Bélair", 6.05, False), VALUES[1][:3]]


def test_every_problem_is_named_with_the_row_that_a_spreadsheet_shows(saved):
    content = f'Title\n\n{HEADER}"Two\nlines",6,maybe,,-1\n\n,95,yes\n?????,6,no\nGalle,6,05,yes,077,7\n'
    assert problems(saved(content)) == [
        't.csv row 4: received "maybe" is not yes or no',
        't.csv row 4: minutes "-1" is less than 0',
        "t.csv row 6: community is empty",
        't.csv row 6: latitude "95" is more than 90; latitude and longitude look swapped',
        't.csv row 7: community "?????" lost its letters when the file was saved; '
        "save the original as CSV UTF-8",
        "t.csv row 8: there are 6 cells under 5 headings; put quotes round a value that holds ','",
    ]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "t.csv: the file is empty"),
        (HEADER, "t.csv: there are no rows below the header"),
        (
            "Title\nvillage;lattitude\nA;1\n",
            'row 2: the header has no column for latitude, received; it has "v',
        ),
        (CLEAN.replace("phone,minutes", "mobile,tel"), '"mobile" and "tel" are each the column phone'),
        (CLEAN.replace("Bélair", '"Bélair'), "row 2: a cell opens with a quote"),
        (CLEAN.replace("Galle", "#REF!"), 'row 3: community "#REF!" is a spreadsheet\'s error'),
        (CLEAN.replace("Galle", "ගාල්ල").encode() + b"\xff,1,no\n", "line 4: this is not UTF-8 text"),
        (CLEAN.encode("utf-16")[:-1], "line 3: this is not UTF-16 text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "this is not a table"),
        (b"PK\x03\x04 cut short", "cannot be read as a spreadsheet"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_with_the_cause(saved, content, said):
    assert said in problems(saved(content))[0]


def test_a_missing_file_is_named(tmp_path):
    assert "gone.csv: cannot be read" in problems(tmp_path / "gone.csv")[0]


def test_a_column_is_taken_by_its_own_name_and_the_rest_are_noted(saved):
    rows, notes = read(saved("town,community,lat,received,remarks\nGalle,Unawatuna,6,,fine\n"))
    assert rows == {2: ("Unawatuna", 6, None, None, None)}
    assert notes == ['t.csv: ignored the columns "town", "remarks"']


@pytest.mark.parametrize(
    ("name", "code_page"),
    [("São Tomé", "cp1252"), ("Петропавловск-Камчатский", "cp1251"), ("Łódź", "cp1250")],
)
def test_a_guessed_code_page_is_owned_up_to_and_a_named_one_is_used(saved, name, code_page):
    path = saved(CLEAN.replace("Bélair", name).encode(code_page))
    rows, notes = read(path)
    assert f'which gives "{rows[2][0]}"; if that is wrong, name its code page with --encoding' in notes[0]
    rows, notes = read(path, encoding=code_page)
    assert (rows[2][0], notes) == (name, [])


@pytest.mark.parametrize("name", ["klingon", "hex"])
def test_an_unknown_encoding_is_refused(saved, name):
    assert f'"{name}" is not an encoding' in problems(saved(CLEAN), encoding=name)[0]


def test_the_other_cells_settle_whether_a_mark_is_decimal(saved):
    header = HEADER.replace(",", ";")
    assert read(saved(header + "A;6,05;;;1,250\n"))[0][2][-1] == 1.25
    assert read(saved(header + "A;6,05;;;1.250\n"))[0][2][-1] == 1250
    assert problems(saved(header + "A;6;;;1.250\n")) == [
        't.csv row 2: minutes "1.250" could be 1.25 or 1250; write 1.25 for the first or 1250 for the second'
    ]


def test_the_row_limit_is_named(saved):
    assert len(read(saved(CLEAN), max_rows=2)[0]) == 2
    assert (
        "row 3: a table may have at most 1 rows (limits.table_rows)" in problems(saved(CLEAN), max_rows=1)[0]
    )


def test_a_cell_may_be_as_long_as_a_detailed_footprint(saved):
    footprint = "POLYGON ((" + "80.123456 6.123456, " * 20_000 + "80 6))"
    assert read(saved(f'{HEADER}A,6,,"{footprint}"\n'))[0][2][3] == footprint


def test_a_real_population_table_is_read_whole():
    population = Column("population", Number(0, whole=True), required=True)
    with open_table(shared("data/geo/lk_gnd_population.csv"), (LATITUDE, LONGITUDE, population)) as table:
        people = [row[population] for row in table]
    assert (len(people), people[0]) == (14_021, 7829)
