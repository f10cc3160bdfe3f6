"""A hub that is started, or told to stop, while it can store nothing."""

import asyncio
import sqlite3

import sqlalchemy as sa
from yarl import URL

from benchmarks.faults.line import Line
from broker.store.relay import queue
from tests.support import eventually


async def test_with_its_database_down_a_hub_stops_cleanly_and_will_not_start(live, postgres_url):
    line = Line(URL(postgres_url).port)
    await line.connect()
    live.stack.push_async_callback(line.cut)
    database = URL(postgres_url).with_port(line.port)
    live.configure(hub={"database": str(database)}, channels={"vsat": {"adapter": "webhook", "rate": 5}})
    process = await live.serve()
    await line.cut()

    async def failing():
        return (await live.request("GET", "/healthz", token=None)).status == 503

    await eventually(failing)
    process.terminate()
    assert await asyncio.wait_for(process.wait(), 60) == 0
    assert "Traceback" not in (live.folder / "log").read_text()

    refusal = await live.command("serve")
    assert refusal.returncode != 0
    assert "hub.database" in refusal.stderr
    assert database.password not in refusal.stderr


async def test_a_hub_that_starts_on_a_full_disk_says_so_and_recovers(live, monkeypatch):
    def no_room(*arguments, **options):
        raise sa.exc.OperationalError(None, None, sqlite3.OperationalError("database or disk is full"))

    with monkeypatch.context() as full:
        full.setattr(queue, "take_back", no_room)
        await live.start(channels={"vsat": {"adapter": "webhook"}})
        health = await live.request("GET", "/healthz")
        assert (health.status, (await health.json())["database"]) == (503, "database or disk is full")

    await eventually(lambda: not live.relay.database.fault)
    assert (await live.get("/healthz"))["status"] == "ok"
