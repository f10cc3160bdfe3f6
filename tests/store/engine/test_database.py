import asyncio
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from broker.errors import InputError
from broker.store import key_values
from broker.store.engine.database import Database
from broker.store.tables import every_table


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


def test_the_migrations_make_the_tables_that_the_code_describes(database):
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), every_table()) == []


def test_every_commit_is_synced_and_only_the_owner_can_read_it(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/hub.db")) as database, database.reading() as connection:
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2
    assert (tmp_path / "hub.db").stat().st_mode & 0o077 == 0


async def test_a_failing_unit_changes_nothing_and_spares_the_rest_of_its_group(database):
    def fails(connection):
        key_values.remember(connection, "test", "b", b"half done")
        raise ValueError

    units = [database.write(key_values.remember, "test", key, b"kept") for key in "ac"]
    endings = await asyncio.gather(units[0], database.write(fails), units[1], return_exceptions=True)
    assert isinstance(endings[1], ValueError)
    assert [await database.read(key_values.recall, "test", key) for key in "abc"] == [b"kept", None, b"kept"]


def test_a_database_from_a_newer_program_is_refused(database, database_url):
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="newer Tocsin"):
        Database(database_url)


def test_a_file_that_is_no_database_is_named_and_left_alone(tmp_path):
    (tmp_path / "notes.db").write_text("somebody's notes " * 20)
    with pytest.raises(InputError, match=r"notes\.db: file is not a database"):
        Database(f"sqlite:///{tmp_path}/notes.db")
    assert (tmp_path / "notes.db").read_text() == "somebody's notes " * 20
