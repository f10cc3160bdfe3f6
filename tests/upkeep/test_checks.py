"""What the doctor finds without a running hub."""

import shutil
from contextlib import closing
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from broker.cap.signature import make_identity
from broker.clock import Clock
from broker.settings import settings_from
from broker.store.engine.database import Database
from broker.upkeep.check_database import check_database
from broker.upkeep.check_settings import check_certificate, check_settings
from tests.alerts import START
from tests.scripted import ManualClock, device


def settings_checks(folder, hub=None, **table):
    (folder / "tocsin.toml").touch(0o644)
    settings = settings_from({"hub": {"sender": "hub"} | (hub or {})} | table, folder)
    return {check.name: check for check in check_settings(settings, folder / "tocsin.toml", START)}


def database_checks(settings, clock):
    return {check.name: check for check in check_database(settings, clock)[0]}


def test_missing_secrets_and_files_are_named_by_key(tmp_path):
    channels = {"vsat": {"adapter": "webhook", "secret": "env:TOCSIN_TEST_UNSET"}}
    found = settings_checks(tmp_path, channels=channels, senders={"met": {"certificates": ["met.pem"]}})
    assert found["secrets"].result == found["files"].result == "fault"
    assert found["secrets"].detail.startswith("channels.vsat.secret: the environment variable")
    assert found["files"].detail.startswith("senders.met.certificates[1]: ")


def test_settings_must_be_private_only_if_they_hold_a_secret(tmp_path):
    tmp_path.chmod(0o755)
    assert settings_checks(tmp_path)["file modes"].result == "ok"
    (tmp_path / "tocsin.toml").chmod(0o644)
    found = settings_checks(tmp_path, channels={"vsat": {"adapter": "webhook", "secret": "hunter2"}})
    assert found["file modes"].result == "fault"
    assert "hunter2" not in repr(found)


@pytest.mark.parametrize(
    ("hub", "result"),
    [
        ({"listen": "0.0.0.0:8080"}, "fault"),
        ({}, "warning"),
        ({"public_url": "http://hub.example.org"}, "warning"),
        ({"public_url": "https://hub.example.org"}, "warning"),
        ({"public_url": "https://hub.example.org", "proxies": ["127.0.0.1"]}, "ok"),
    ],
)
def test_the_public_address_must_be_one_that_a_guardian_can_open(tmp_path, hub, result):
    assert settings_checks(tmp_path, hub)["public_url"].result == result


def test_a_certificate_is_warned_of_before_it_expires():
    _, pem = make_identity("hub", START)
    fresh = check_certificate("keys", pem, START)
    end = datetime.fromisoformat(fresh.detail.split()[-1]).replace(tzinfo=UTC)
    later = [check_certificate("keys", pem, end + timedelta(days=days)).result for days in (-10, 2)]
    assert [fresh.result, *later] == ["ok", "warning", "fault"]


async def test_a_clock_set_back_a_full_disk_and_a_missing_channel_are_faults(hub, monkeypatch):
    await hub.start(device("Kalmunai", "k"))
    found = database_checks(hub.settings, hub.clock)
    assert [found[name].result for name in ("database", "clock", "keys", "roster")] == ["ok"] * 4
    hub.clock.step(-3600)
    del hub.settings.channels["sms"]
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=5_000_000))
    found = database_checks(hub.settings, hub.clock)
    assert [found[name].result for name in ("clock", "disk", "roster")] == ["fault"] * 3
    assert "sms (1)" in found["roster"].detail


def test_the_clock_is_held_against_the_servers(postgres_url, tmp_path):
    settings = settings_from({"hub": {"sender": "hub", "database": postgres_url}}, tmp_path)
    assert [database_checks(settings, clock)["clock"].result for clock in (Clock(), ManualClock())] == [
        "ok",
        "fault",
    ]


def test_no_database_is_made_and_a_newer_one_is_a_fault(tmp_path):
    settings = settings_from({"hub": {"sender": "hub"}}, tmp_path)
    assert database_checks(settings, Clock())["roster"].result == "unchecked"
    assert not list(tmp_path.iterdir())
    with closing(Database(settings.hub.database_url)) as database, database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    found = database_checks(settings, Clock())["database"]
    assert (found.result, "newer Tocsin" in found.detail) == ("fault", True)
