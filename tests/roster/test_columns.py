"""A device's column is declared once, in its table's model."""

import shutil
import subprocess
import sys

from broker.store.tables.roster import DEVICE_COLUMNS, device
from tests.support import ROOT

DECLARATION = """
    colour: Annotated[str, UserColumn("Colour", short_text, ("color",), blank="grey")]
    retired: bool


class Device("""

USE = """
from pathlib import Path

from broker.clock import Clock
from broker.roster.edit import Editor, record_of, version_of
from broker.roster.export import roster_rows
from broker.roster.load import import_roster
from broker.settings import settings_from
from broker.store.engine.database import Database

table = {"hub": {"sender": "hub@example.org"}, "channels": {"web": {"adapter": "web"}}}
settings = settings_from(table, Path.cwd())
database = Database(settings.hub.database_url)
with database.writing() as connection:
    connection.exec_driver_sql("ALTER TABLE device ADD COLUMN colour VARCHAR")  # in place of its migration


def show():
    with database.reading() as connection:
        print(*(row["colour"] for row in roster_rows(connection)))
        return record_of(connection, 1)


for one, two in (("red", ""), ("", "blue")):
    rows = f"Panama,6.75,81.8,web,one,{one}\\nPanama,6.75,81.8,web,two,{two}\\n"
    Path("roster.csv").write_text("community,latitude,longitude,channel,address,Color\\n" + rows)
    import_roster(database, settings, Path("roster.csv"), actor="test")
    record = show()
cells = {"channel": "web", "address": "one", "colour": "green"}
Editor(database, settings, Clock(), "test").save_device(1, 1, cells, version_of(record.devices[1]))
show()
"""


def test_every_column_of_a_device_is_its_identity_or_is_filled_in_by_people():
    assert set(device.c.keys()) - DEVICE_COLUMNS.keys() == {
        "id",
        "community_id",
        "channel",
        "address",
        "retired",
    }


def test_one_declaration_gives_a_column_that_is_imported_kept_edited_and_exported(tmp_path):
    for folder in ("broker", "config"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    model = tmp_path / "broker/store/tables/roster.py"
    model.write_text(model.read_text().replace("\n    retired: bool\n\n\nclass Device(", DECLARATION))
    used = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, capture_output=True, text=True)
    assert used.stdout.splitlines() == ["red grey", "red blue", "green blue"], used.stderr
