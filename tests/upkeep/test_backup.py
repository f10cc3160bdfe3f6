"""Backups, tested by restoring them and delivering; and the move to PostgreSQL."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from broker.channel import Outcome
from broker.errors import InputError
from broker.hub import running_hub
from broker.store.engine import bulk, schema
from broker.store.engine.database import Database
from broker.store.engine.nodes import place_as_hub
from broker.store.relay import motions
from broker.upkeep.backup import back_up
from broker.upkeep.in_force import InForce
from broker.upkeep.move import move
from broker.upkeep.restore import restore
from tests.alerts import START, alert, cancel, info
from tests.scripted import device
from tests.upkeep.contents import contents

ROSTER = (device("Kalmunai", "k", ally="Panama", guardian="නිමල්\t\\N"), device("Panama", "p"))
both = pytest.mark.parametrize("database_url", ["sqlite", "postgresql"], indirect=True)


@pytest.fixture
def database_url(request, tmp_path):
    on_server = getattr(request, "param", None) == "postgresql"
    return request.getfixturevalue("postgres_url") if on_server else bulk.url_of(tmp_path / "tocsin.db")


def save(hub):
    back_up(hub.database_url, hub.folder / "saved", hub.clock.now())
    return hub.folder / "saved"


async def go_back(hub, **options):
    await hub.stop()
    done = restore(hub.database_url, hub.folder / "saved", hub.clock.now(), "test", force=True, **options)
    await hub.resume()
    return done


@pytest.fixture
def saved(tmp_path):
    url = bulk.url_of(tmp_path / "first.db")
    with closing(Database(url)) as database, database.writing() as connection:
        connection.exec_driver_sql("INSERT INTO token VALUES ('agency', 'issuer', 'abcdefgh', '', 0)")
    back_up(url, tmp_path / "saved", START)
    return tmp_path / "saved"


@both
async def test_a_running_hub_is_restored_row_for_row_and_delivers(hub):
    await hub.start(*ROSTER)
    await hub.submit(alert(info("Kalmunai")))
    await hub.acknowledge(hub.got("k")[0])
    await hub.wait(2 * 86400)
    before = contents(hub.database_url)
    assert save(hub).stat().st_mode & 0o777 == 0o600
    assert [path.name for path in hub.folder.glob("*saved*")] == ["saved"]
    await hub.submit(alert(info("Panama"), sent=hub.clock.now()))

    await go_back(hub)
    after = contents(hub.database_url)
    assert set(before.pop("event")) < set(after.pop("event"))
    assert after == before
    assert len(hub.attention("restored")) == 1
    await hub.submit(alert(info("Kalmunai"), sent=hub.clock.now()))
    assert hub.purposes("k") == ["warning", "warning"]


async def backed_up_then_cancelled(hub):
    await hub.start(*ROSTER)
    hub.far["sms"].answer = lambda delivery: Outcome.try_again("busy")
    warning = alert(info("Kalmunai"))
    submission = await hub.submit(warning)
    save(hub)
    await hub.submit(cancel(warning))
    return warning, submission


async def test_a_warning_that_may_have_been_cancelled_needs_a_decision(hub):
    _, submission = await backed_up_then_cancelled(hub)
    await hub.stop()
    before = contents(hub.database_url)
    with pytest.raises(InputError, match=f"(?s)--in-force.*{submission.id}: Actual Alert Tsunami"):
        restore(hub.database_url, hub.folder / "saved", hub.clock.now(), "test", force=True)
    assert contents(hub.database_url) == before


async def test_a_dropped_warning_is_never_sent_but_can_be_cancelled(hub):
    warning, submission = await backed_up_then_cancelled(hub)
    await go_back(hub, in_force=InForce.DROP)
    hub.far["sms"].answer = lambda delivery: Outcome.accepted()
    await hub.wait(600, steps=4)
    assert hub.reached() == []
    assert await hub.far["sms"].context.live() == []
    assert hub.attention("restored")[-1].alert == submission.id
    await hub.submit(cancel(warning))
    assert hub.purposes("k") == ["cancel"]


async def test_a_dropped_warning_stops_moving(hub):
    await hub.start(*ROSTER)
    await hub.submit(alert(info("Kalmunai")))
    ids = dict.fromkeys(("first_id", "worded_id", "last_id", "messages"), 1)
    rest = {"course": "", "holders": [], "unplanned": False, "called": [], "due_at": hub.clock.now()}
    await hub.database.write(motions.add, tracking="storm", state="moving", **ids, **rest)
    await hub.wait(2 * 86400)  # its alert has expired, but a step would still be sent
    save(hub)
    assert len((await go_back(hub, in_force=InForce.DROP)).in_force) == 1
    assert await hub.database.read(motions.due, hub.clock.now(), hub.clock.now()) == []


@both
async def test_a_resumed_warning_keeps_its_links_and_reuses_no_delivery_id(hub):
    await hub.start(*ROSTER)
    submission = await hub.submit(alert(info("Kalmunai")))
    save(hub)
    await hub.wait(121)
    first, lost = hub.got("k")
    link = hub.relay.links.url(first.id)

    await go_back(hub, in_force=InForce.RESUME)
    await hub.wait(1)
    assert hub.purposes("k") == ["warning", "reminder", "reminder"]
    assert not await hub.relay.acknowledge(lost.id, activated=False)
    assert hub.relay.links.url(first.id) == link
    await hub.acknowledge(hub.got("k")[-1])
    assert hub.community(submission, "Kalmunai")["acknowledged_at"]


@both
def test_a_hub_that_is_running_or_not_empty_is_not_overwritten(database_url, saved):
    with (
        closing(Database(database_url)) as database,
        place_as_hub(database.engine),
        pytest.raises(InputError, match=r"already running|stop every node"),
    ):
        restore(database_url, saved, START, "test", force=True)
    restore(database_url, saved, START, "test")
    with pytest.raises(InputError, match=r"not empty \(token\); give --force"):
        restore(database_url, saved, START, "test")


def test_a_damaged_database_is_replaced_and_kept(database_url, saved):
    bulk.file_of(database_url).write_bytes(b"ruined" * 1000)
    with pytest.raises(InputError, match="not a database; give --force"):
        restore(database_url, saved, START, "test")
    assert restore(database_url, saved, START, "test", force=True).replaced.read_bytes() == b"ruined" * 1000
    assert contents(database_url)["token"]


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data.replace(b"abcdefgh", b"abcdefgx"), "its rows are not those"),
        (lambda data: b"community,channel\n" * 50, "not a backup"),
        (lambda data: b"", "not made by tocsin backup"),
    ],
)
def test_a_bad_backup_is_refused(database_url, saved, spoil, why):
    saved.write_bytes(spoil(saved.read_bytes()))
    with pytest.raises(InputError, match=why):
        restore(database_url, saved, START, "test")
    assert sorted(path.name for path in saved.parent.iterdir()) == ["first.db", "saved"]


def test_an_older_backup_is_migrated_and_a_newer_one_refused(database_url, saved, tmp_path, monkeypatch):
    last, later = schema.revisions()[-1], shutil.copytree(schema.MIGRATIONS, tmp_path / "migrations")
    (later / "versions" / "9999_later.py").write_text(
        f"from alembic import op\nrevision, down_revision = '9999', '{last}'\n"
        "def upgrade():\n    op.execute(\"UPDATE token SET role = 'migrated'\")\n"
    )
    with monkeypatch.context() as newer_program:
        newer_program.setattr(schema, "MIGRATIONS", later)
        first = bulk.url_of(tmp_path / "first.db")
        back_up(first, saved, START, replace=True)
        assert contents(first)["token"][0][1] == "issuer"  # backing up migrates nothing
        restore(database_url, saved, START, "test")
        assert contents(database_url)["token"][0][1] == "migrated"
        back_up(database_url, saved, START, replace=True)
    with pytest.raises(InputError, match="newer Tocsin"):
        restore(database_url, saved, START, "test", force=True)


def test_a_backup_that_fails_its_check_leaves_the_last_one(saved, tmp_path):
    good, url = saved.read_bytes(), bulk.url_of(tmp_path / "first.db")
    with closing(sqlite3.connect(tmp_path / "first.db", isolation_level=None)) as file:
        file.execute("INSERT INTO geocode VALUES (7, 'a', 'b', 'c')")
    with pytest.raises(InputError, match="exists already"):
        back_up(url, saved, START)
    with pytest.raises(InputError, match="hub's own database"):
        back_up(url, tmp_path / "first.db", START, replace=True)
    with pytest.raises(InputError, match="geocode refers to a missing community"):
        back_up(url, saved, START, replace=True)
    assert saved.read_bytes() == good
    assert sorted(path.name for path in tmp_path.iterdir()) == ["first.db", "saved"]


async def test_a_moved_hub_goes_on_where_it_was_and_the_old_file_will_not_start(hub, postgres_url):
    await hub.start(*ROSTER)
    warning = alert(info("Kalmunai"))
    await hub.submit(warning)
    with place_as_hub(hub.database.engine), pytest.raises(InputError, match="already running"):
        move(hub.database_url, postgres_url, START)
    await hub.stop()
    before = contents(hub.database_url)
    move(hub.database_url, postgres_url, START)
    assert contents(postgres_url) == before
    with pytest.raises(InputError, match="was moved to PostgreSQL"):
        await running_hub(hub.settings, hub.clock).__aenter__()

    moved = {"database": replace(hub.settings.hub.database, source=postgres_url)}
    hub.settings = replace(hub.settings, hub=hub.settings.hub.model_copy(update=moved))
    await hub.resume()
    await hub.wait(121)
    await hub.submit(cancel(warning))
    assert hub.purposes("k") == ["warning", "reminder", "cancel"]
