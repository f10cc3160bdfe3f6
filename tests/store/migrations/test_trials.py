"""Tries migrations that a later release might have, good and bad, on a filled database."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
import sqlalchemy as sa

from broker.errors import InputError
from broker.store.engine import bulk, schema
from broker.store.engine.database import Database
from broker.store.engine.dialect import make_engine
from broker.store.engine.nodes import place_as_hub
from broker.upkeep.backup import back_up
from broker.upkeep.in_force import InForce
from broker.upkeep.move import move
from broker.upkeep.restore import restore
from tests.alerts import START
from tests.store.migrations.comparing import everything_in, lost, revision_of, rows_of, schema_of
from tests.store.migrations.trials import (
    ADD_DEVICE_COLUMN,
    FAIL_HALF_WAY,
    LEAVE_AN_ORPHAN,
    REBUILD_EVERY_TABLE,
)
from tests.support import ROOT

ORPHAN = "INSERT INTO geocode (community_id, scheme, code, folded) VALUES (999, 'a', 'b', 'c')"
COMMIT_HALF_WAY = f"{ADD_DEVICE_COLUMN}op.get_bind().commit()"


def edit_by_hand(url, script):
    with closing(sqlite3.connect(bulk.file_of(url))) as file:
        file.executescript(script)


def test_a_device_column_is_added_to_every_row_and_its_constraint_is_named(old_database, trials):
    before = rows_of(old_database)
    trials.add(ADD_DEVICE_COLUMN)
    Database(old_database).close()
    after = rows_of(old_database)
    assert not lost(before, after)
    assert {(row["role"], row["spare_id"]) for row in after["device"]} == {("guardian", None)}
    assert "fk_device_spare_id" in [key["name"] for key in schema_of(old_database)["device"]["foreign keys"]]


def test_rebuilt_tables_go_on_numbering_their_rows_and_checking_their_references(old_file, trials):
    trials.add(REBUILD_EVERY_TABLE)
    with closing(Database(old_file)) as database, database.writing() as connection:
        last = connection.scalar(sa.text("SELECT max(id) FROM sign_in_attempt"))
        added = "INSERT INTO sign_in_attempt (client, name, at) VALUES ('', '', 0) RETURNING id"
        assert connection.scalar(sa.text(added)) == last + 1
        for statement in (ORPHAN, "UPDATE community SET ally_id = 999"):
            with pytest.raises(sa.exc.IntegrityError, match="FOREIGN KEY"):
                connection.exec_driver_sql(statement)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (FAIL_HALF_WAY, "no_such_table"),
        (LEAVE_AN_ORPHAN, "drill_run"),
        (f"{ADD_DEVICE_COLUMN}{{}}['typo']", "KeyError: 'typo'"),
        (COMMIT_HALF_WAY, "must not commit"),
    ],
    ids=["bad SQL", "an orphan", "bad Python", "a commit"],
)
def test_a_bad_migration_changes_nothing_and_is_named(released, old_database, trials, body, cause):
    before = everything_in(old_database)
    trials.add("op.execute('DELETE FROM token')")  # this one succeeds, and must be undone too
    last = trials.add(body)
    with pytest.raises(
        InputError, match=f"from format {released.revision} to {last}, and is unchanged: .*{cause}"
    ):
        Database(old_database)
    assert everything_in(old_database) == before


@pytest.mark.parametrize("body", [ADD_DEVICE_COLUMN, FAIL_HALF_WAY], ids=["success", "failure"])
def test_no_connection_is_left_with_its_foreign_keys_off(old_file, trials, body):
    trials.add(body)
    engine = make_engine(old_file)
    if body is FAIL_HALF_WAY:
        with pytest.raises(InputError):
            schema.upgrade(engine)
    else:
        schema.upgrade(engine)
    connections = [engine.connect() for _ in range(engine.pool.size())]
    assert {connection.scalar(sa.text("PRAGMA foreign_keys")) for connection in connections} == {1}
    for connection in connections:
        connection.close()
    engine.dispose()


def test_an_orphan_that_was_there_before_does_not_keep_a_hub_from_starting(old_file, trials):
    edit_by_hand(old_file, ORPHAN)
    last = trials.add(ADD_DEVICE_COLUMN)
    Database(old_file).close()
    assert revision_of(old_file) == last
    trials.add(f"op.execute({ORPHAN.replace('999', '998')!r})")
    with pytest.raises(InputError, match="geocode would refer to a missing community"):
        Database(old_file)


def test_a_file_is_not_migrated_under_a_running_hub(released, old_file, trials):
    trials.add(ADD_DEVICE_COLUMN)
    with place_as_hub(make_engine(old_file)), pytest.raises(InputError, match=r"already running.*stop it"):
        Database(old_file)
    assert revision_of(old_file) == released.revision


# Each process stops when it has found the database old, and goes on when its input is closed.
OPEN_TOGETHER = """
import pathlib, sys
from broker.store.engine import database, schema

def wait_for_the_other(*arguments, change=schema.changing_tables):
    print("old", flush=True)
    sys.stdin.read()
    return change(*arguments)

schema.MIGRATIONS, schema.changing_tables = pathlib.Path(sys.argv[1]), wait_for_the_other
database.Database(sys.argv[2]).close()
"""


def test_two_processes_that_open_it_at_once_both_succeed_and_migrate_it_once(old_database, trials):
    before = rows_of(old_database)["community"]
    last = trials.add(f"{ADD_DEVICE_COLUMN}op.execute('UPDATE community SET latitude = latitude + 1')")
    command = [sys.executable, "-c", OPEN_TOGETHER, trials.folder, old_database]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": ROOT}
    with subprocess.Popen(command, **pipes) as one, subprocess.Popen(command, **pipes) as other:
        said = [process.stdout.readline() for process in (one, other)]
        for process in (one, other):
            process.stdin.close()
    assert (said, one.returncode, other.returncode) == ([b"old\n"] * 2, 0, 0)
    assert revision_of(old_database) == last
    assert [row["latitude"] for row in rows_of(old_database)["community"]] == [
        row["latitude"] + 1 for row in before
    ]


@pytest.mark.parametrize(
    ("made", "what"),
    [
        ("CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, a TEXT)", "AUTOINCREMENT"),
        ("CREATE TABLE t (a TEXT COLLATE NOCASE)", "COLLATE"),
        ("CREATE TABLE t (a TEXT, CHECK (a <> ''))", "CHECK"),
        ("CREATE TABLE t (a TEXT); CREATE INDEX i ON t (lower(a))", "index i"),
        ("CREATE TABLE t (a TEXT); CREATE INDEX i ON t (a DESC)", "DESC"),
        ("CREATE TABLE t (a TEXT); CREATE INDEX i ON t (a) WHERE a > 1\n AND a < 5", "AND"),
        ("CREATE TABLE t (a TEXT); CREATE TRIGGER g AFTER INSERT ON t BEGIN SELECT 1; END", "trigger g"),
    ],
    ids=lambda text: text if len(text) < 20 else "",
)
@pytest.mark.filterwarnings("ignore:Skipped unsupported reflection", "ignore:Unnamed CHECK")
def test_a_rebuild_that_would_lose_something_is_refused(old_file, trials, made, what):
    edit_by_hand(old_file, made)
    trials.add("with op.batch_alter_table('t', recreate='always'): pass")
    with pytest.raises(InputError, match=f"rebuilding t would lose .*{what}"):
        Database(old_file)


def test_a_table_can_be_rebuilt_again_after_columns_and_constraints_were_added(old_file, trials):
    trials.add(ADD_DEVICE_COLUMN)
    trials.add("""
        op.add_column("device", sa.Column("muted", sa.Boolean(), nullable=False, server_default=sa.false()))
        op.add_column("device", sa.Column("note", sa.String(), server_default="it's (new)"))
        with op.batch_alter_table("device") as device:
            device.create_check_constraint("ck_device_step", "step >= 0")
    """)
    Database(old_file).close()
    before = everything_in(old_file)[1:]
    trials.add("with op.batch_alter_table('device', recreate='always'): pass")
    Database(old_file).close()
    assert everything_in(old_file)[1:] == before


def test_a_table_that_cannot_be_read_whole_is_rebuilt_from_a_description(old_file, trials):
    edit_by_hand(old_file, "CREATE TABLE t (a TEXT COLLATE NOCASE); INSERT INTO t VALUES ('A')")
    trials.add("""
        whole = sa.Table("t", sa.MetaData(), sa.Column("a", sa.Text(collation="NOCASE")))
        with op.batch_alter_table("t", recreate="always", copy_from=whole): pass
    """)
    with closing(Database(old_file)) as database, database.reading() as connection:
        assert connection.scalar(sa.text("SELECT a FROM t WHERE a = 'a'")) == "A"


def test_a_key_that_sqlite_would_stop_numbering_is_refused(old_file, trials):
    trials.add("with op.batch_alter_table('alert') as alert: alert.alter_column('id', type_=sa.BigInteger())")
    with pytest.raises(InputError, match=r"would lose the numbering of alert\.id"):
        Database(old_file)


def test_a_rebuild_is_refused_on_postgresql_where_it_would_number_rows_from_one(postgres_url, trials):
    trials.add("with op.batch_alter_table('event', recreate='always'): pass")
    with pytest.raises(InputError, match="leave out recreate"):
        Database(postgres_url)


def test_a_backup_that_cannot_be_migrated_is_named_and_replaces_nothing(
    released, old_database, trials, tmp_path
):
    before = everything_in(old_database)
    trials.add(LEAVE_AN_ORPHAN)
    saved = released.backup(tmp_path / "saved")
    with pytest.raises(InputError, match=r"saved could not be migrated.*drill_run"):
        restore(old_database, saved, START, "test", force=True, in_force=InForce.RESUME)
    assert everything_in(old_database) == before


def test_a_refused_restore_does_not_migrate_the_database(released, old_database, trials, tmp_path):
    trials.add(ADD_DEVICE_COLUMN)
    with pytest.raises(InputError, match="not empty"):
        restore(old_database, released.backup(tmp_path / "saved"), START, "test", in_force=InForce.RESUME)
    assert revision_of(old_database) == released.revision


def test_a_new_column_goes_to_postgresql_and_comes_back_in_a_backup(old_file, postgres_url, trials, tmp_path):
    before = rows_of(old_file)
    trials.add(ADD_DEVICE_COLUMN)
    move(old_file, postgres_url, START)
    back_up(postgres_url, tmp_path / "saved", START)
    moved = rows_of(postgres_url)
    assert not lost(before, moved)
    assert {row["role"] for row in moved["device"]} == {"guardian"}
    assert not lost(moved, rows_of(bulk.url_of(tmp_path / "saved")))
