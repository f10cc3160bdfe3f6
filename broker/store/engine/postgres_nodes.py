"""Coordinates nodes on PostgreSQL, with LISTEN/NOTIFY for news and advisory locks for what must run once."""

import asyncio
import json
import secrets
import time
from contextlib import suppress
from typing import Any

import psycopg
import structlog

from broker.cancelling import end_tasks
from broker.store.engine.dialect import FROZEN_SECONDS, POSTGRES_SOCKET
from broker.store.engine.nodes import Nodes, Work

log = structlog.get_logger()

_BEAT_SECONDS = 1.0
_NEWS_IN_ONE = 12  # a notification holds 8,000 bytes
_LONGEST_NEWS = 600

# The server's own limit on idle transactions misses a node that froze in the middle of a statement, or in
# a long transaction such as a roster's. Either would hold the write lock, and so stop every node, for good.
_END_FROZEN_WRITERS = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity AS writer
    WHERE datname = current_database() AND usename = session_user
    AND starts_with(application_name, 'tocsin writer ') AND wait_event_type = 'Client'
    AND state_change < now() - interval '{FROZEN_SECONDS} s'
    AND NOT EXISTS (
        SELECT FROM pg_stat_activity
        WHERE application_name = replace(writer.application_name, 'writer', 'node')
    )
"""


class PostgresNodes(Nodes):
    alone = False

    def __init__(self, url: str) -> None:
        super().__init__()
        given = psycopg.conninfo.conninfo_to_dict(url)
        self._arguments: dict[str, Any] = POSTGRES_SOCKET | {"target_session_attrs": "read-write"} | given
        self._name = secrets.token_hex(4)
        self._news: dict[str, None] = {}
        self._wanted: dict[str, asyncio.Future[None]] = {}  # each is done once its lock is held
        self._held: set[str] = set()
        self._lost = asyncio.Event()
        self._wake = asyncio.Event()
        self._looked_at = 0.0  # for frozen writers

    def background(self) -> list[Work]:
        return [self._listen, self._speak]

    def tell_others(self, news: str) -> None:
        if len(json.dumps(news)) <= _LONGEST_NEWS:
            self._news[news] = None
            self._wake.set()

    async def lead(self, name: str, work: Work) -> None:
        while True:
            granted = self._wanted[name] = asyncio.get_running_loop().create_future()
            self._wake.set()
            try:
                await granted
                if name in self._held and await self._until_lost(work):
                    return
            finally:
                del self._wanted[name]
                self._wake.set()

    async def _until_lost(self, work: Work) -> bool:
        """Says whether the work ended by itself."""
        working, lost = asyncio.ensure_future(work()), asyncio.ensure_future(self._lost.wait())
        try:
            await asyncio.wait((working, lost), return_when=asyncio.FIRST_COMPLETED)
        finally:
            await end_tasks((working, lost))
        if not working.cancelled():
            working.result()
        return not working.cancelled()

    async def _connect(self, role: str) -> psycopg.AsyncConnection[Any]:
        arguments: dict[str, Any] = self._arguments | {"application_name": f"tocsin {role} {self._name}"}
        return await psycopg.AsyncConnection.connect(autocommit=True, **arguments)

    async def _listen(self) -> None:
        while True:
            with suppress(psycopg.OperationalError):
                async with await self._connect("listener") as connection:
                    await connection.execute("LISTEN tocsin")
                    self.on_news("")  # anything may have been missed
                    async for notice in connection.notifies():
                        sender, *news = json.loads(notice.payload)
                        for item in news if sender != self._name else ():
                            self.on_news(item)
            await asyncio.sleep(_BEAT_SECONDS)

    async def _speak(self) -> None:
        """Keeps this node's own session beating.

        This session holds the locks. The server ends it if the node stops beating, and so frees them.
        """
        self.writer = f"tocsin writer {self._name}"
        while True:
            try:
                async with await self._connect("node") as connection:
                    await connection.execute(f"SET idle_session_timeout = '{FROZEN_SECONDS}s'")
                    while True:
                        self._wake.clear()
                        await self._beat_in_time(connection)
                        with suppress(TimeoutError):
                            async with asyncio.timeout(_BEAT_SECONDS):
                                await self._wake.wait()
            except (psycopg.Error, TimeoutError) as error:
                log.warning("lost touch with the database", cause=type(error).__name__)
            finally:
                self._let_go()
            await asyncio.sleep(_BEAT_SECONDS)

    def _let_go(self) -> None:
        self._held.clear()
        self._lost.set()
        self._lost = asyncio.Event()

    async def _beat_in_time(self, connection: psycopg.AsyncConnection[Any]) -> None:
        """Beats once, or gives up the locks if the server is slow.

        Giving up first means that the work has stopped before another node can start it.
        """
        beat = asyncio.ensure_future(self._beat(connection))
        try:
            await asyncio.wait([beat], timeout=FROZEN_SECONDS / 2)
        finally:
            if late := not beat.done():
                # Before cancelling, since psycopg then waits for the silent server to agree.
                self._let_go()
                beat.cancel()
                await asyncio.gather(beat, return_exceptions=True)
        if late:
            raise TimeoutError
        beat.result()

    async def _beat(self, connection: psycopg.AsyncConnection[Any]) -> None:
        if time.monotonic() - self._looked_at >= _BEAT_SECONDS:
            self._looked_at = time.monotonic()
            await connection.execute(_END_FROZEN_WRITERS)
        else:
            await connection.execute("SELECT 1")
        news, self._news = list(self._news), {}
        for start in range(0, len(news), _NEWS_IN_ONE):
            payload = json.dumps([self._name, *news[start : start + _NEWS_IN_ONE]])
            await connection.execute("SELECT pg_notify('tocsin', %s)", [payload])
        for name in self._held - self._wanted.keys():
            await connection.execute("SELECT pg_advisory_unlock(1, hashtext(%s))", [name])
            self._held.remove(name)
        for name, granted in list(self._wanted.items()):
            if name not in self._held:
                answer = await connection.execute("SELECT pg_try_advisory_lock(1, hashtext(%s))", [name])
                if await answer.fetchone() == (True,):
                    self._held.add(name)
            if name in self._held and not granted.done():
                granted.set_result(None)
