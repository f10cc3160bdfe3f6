"""Runs every migration on what each release stored, and checks that all of it is still there."""

import base64
import secrets

import pytest
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

from broker.cap.signature import make_identity
from broker.store.engine import bulk, schema
from broker.store.engine.database import Database
from broker.store.engine.dialect import changing_tables, make_engine
from broker.upkeep.backup import back_up
from broker.upkeep.in_force import InForce
from broker.upkeep.move import move
from broker.upkeep.restore import restore
from tests.alerts import HUB, START
from tests.store.migrations import keys
from tests.store.migrations.comparing import lost, revision_of, rows_of, schema_of, schema_of_models
from tests.store.migrations.released import FOLDERS, empty_server
from tests.store.migrations.trials import REBUILD_EVERY_TABLE


@pytest.fixture(params=["as it is", "and a rebuild"])
def program(request, trials):
    """The real migrations alone, and then with one more that rebuilds every table."""
    if request.param != "as it is":
        trials.add(REBUILD_EVERY_TABLE)


def assert_whole(url, before):
    assert revision_of(url) == schema.revisions()[-1]
    assert lost(before, rows_of(url)) == {}
    assert schema_of(url) == schema_of_models(url)


def test_the_first_format_has_its_dumps_and_every_folder_is_a_format():
    assert FOLDERS[0].name == "0001"
    assert {folder.name for folder in FOLDERS} <= set(schema.revisions())


def test_the_dump_is_of_its_format_and_has_rows_in_every_table(released, old_database):
    assert revision_of(old_database) == released.revision
    rows = rows_of(old_database)
    assert [name for name in rows if not rows[name]] == []
    states = {"queued", "sending", "sent", "delivered", "failed", "expired", "withdrawn"}
    assert {row["state"] for row in rows["delivery"]} >= states


def test_the_two_dumps_hold_the_same_hub(released, old_file, postgres_url):
    assert rows_of(released.database(postgres_url)) == rows_of(old_file)


def test_the_released_migrations_still_make_the_released_tables(released, old_database):
    stored = schema_of(old_database)
    engine = make_engine(old_database)
    with changing_tables(engine) as connection:
        for table in (*stored, "alembic_version"):
            connection.exec_driver_sql(
                f'DROP TABLE "{table}" {"" if bulk.file_of(old_database) else "CASCADE"}'
            )
        schema.migrate(connection, released.revision)
    engine.dispose()
    assert schema_of(old_database) == stored


def test_it_opens_whole(program, old_database):
    before = rows_of(old_database)
    Database(old_database).close()
    assert_whole(old_database, before)


def test_it_is_whole_after_each_migration_in_turn(released, old_database, trials):
    trials.add("op.add_column('device', sa.Column('spare', sa.String()))")
    trials.add("with op.batch_alter_table('device') as device: device.drop_column('spare')")
    before, known = rows_of(old_database), schema.revisions()
    engine = make_engine(old_database)
    for revision in known[known.index(released.revision) + 1 :]:
        with changing_tables(engine) as connection:
            schema.migrate(connection, revision)
        assert (revision_of(old_database), lost(before, rows_of(old_database))) == (revision, {})
    engine.dispose()
    assert_whole(old_database, before)


def as_restored(rows):
    """A restore counts a waiting delivery as tried, since it may have been sent after the backup."""
    for row in rows["delivery"]:
        if row["state"] == "queued":
            row["attempts"] = max(row["attempts"], 1)
    return rows


def test_its_backup_is_restored_whole(released, old_file, either_database, trials, tmp_path):
    trials.add(REBUILD_EVERY_TABLE)
    saved = released.backup(tmp_path / "saved")
    written = saved.read_bytes()
    if not bulk.file_of(either_database):
        empty_server(either_database)
    restore(either_database, saved, released.stopped_at, "test", in_force=InForce.RESUME)
    assert_whole(either_database, as_restored(rows_of(old_file)))
    assert saved.read_bytes() == written


def test_it_can_be_backed_up_before_it_is_migrated(released, old_database, trials, tmp_path):
    trials.add("pass")
    before, url = rows_of(old_database), bulk.url_of(tmp_path / "restored.db")
    back_up(old_database, tmp_path / "saved", released.stopped_at)
    assert revision_of(old_database) == released.revision
    restore(url, tmp_path / "saved", released.stopped_at, "test", in_force=InForce.RESUME)
    assert_whole(url, as_restored(before))


def test_it_is_moved_whole_to_an_empty_postgresql(program, old_file, postgres_url):
    before = rows_of(old_file)
    empty_server(postgres_url)
    move(old_file, postgres_url, START)
    assert_whole(postgres_url, before)


@pytest.mark.parametrize(
    "body",
    [
        "op.execute(\"UPDATE device SET guardian = NULL WHERE language = 'ta'\")",
        "op.execute('DELETE FROM seen_call')",
        "op.drop_column('device', 'signal_bars')",
        """
        op.drop_index("ix_delivery_leased")
        op.create_index("ix_delivery_leased", "delivery", ["channel"])
        """,
        """
        with op.batch_alter_table("community") as community:
            community.drop_constraint("fk_community_ally_id")
        """,
    ],
    ids=["a value", "a row", "a column", "an index's condition", "the ally's reference"],
)
def test_a_migration_that_loses_something_fails_these_checks(old_database, trials, body):
    before = rows_of(old_database)
    trials.add(body)
    Database(old_database).close()
    with pytest.raises(AssertionError):
        assert_whole(old_database, before)


def test_the_dumps_hold_none_of_the_keys_that_the_release_made(released, old_file):
    marks = released.facts["fingerprints"]
    assert {"the hub's key", "the key that signs CAP", "the key that signs bulletins"} <= set(marks.values())
    texts = [path.read_bytes() for path in released.folder.iterdir() if path.is_file()]
    assert keys.keys_in(texts, marks) == set()
    assert not {row["key"] for row in rows_of(old_file)["memory"]} & {"key", "signing key"}


def test_a_key_is_found_however_it_is_written():
    key, (pem, _) = secrets.token_bytes(32), make_identity(HUB, START)
    private = load_pem_private_key(pem, None)
    der = private.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
    prime = private.private_numbers().p
    marks = {
        keys.fingerprint(key): "key",
        keys.fingerprint(prime.to_bytes((prime.bit_length() + 7) // 8)): "RSA",
    }
    for name, data in (("key", key), ("key", b"x" + key + b"y"), ("RSA", der), ("RSA", pem)):
        encoded = (base64.b64encode(data), base64.urlsafe_b64encode(data), base64.encodebytes(data))
        for written in (data.hex().encode(), *encoded):
            in_blob = written.hex().encode()
            for text in (b"'tocsin_%s'" % written, b"X'%s'" % in_blob.upper(), rb"'\x%s'" % in_blob):
                assert name in keys.keys_in([text], marks), text
    assert keys.keys_in([pem.hex().encode()], {}) == {"a private key in PEM"}
