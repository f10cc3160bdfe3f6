"""Polls one feed, and follows its entries' links until each has been read."""

import asyncio
from datetime import timedelta

import aiohttp

from broker.cancelling import end_tasks
from broker.errors import InputError
from broker.relay.relay import Relay
from broker.sources import health
from broker.sources.fetch import fetch, new_session
from broker.sources.formats import unpack
from broker.sources.incoming import Incoming
from broker.store.sources import sources
from broker.store.sources.sources import UnreadEntry

_LINKS_AT_ONCE = 8
_BATCH_SECONDS = 2.0  # the longest that an alert waits for its neighbours' links
_LINKS_SECONDS = 30.0  # after which slow links give way to the next poll
_LONGEST_PAUSE = timedelta(minutes=5)


class Poller:
    def __init__(self, relay: Relay, incoming: Incoming, name: str) -> None:
        self._incoming = incoming
        self._name = name
        self._source = relay.settings.sources[name]
        self._limits = relay.settings.limits
        self._database = relay.database
        self._clock = relay.clock

    async def run(self) -> None:
        while True:
            due = self._clock.monotonic() + self._source.every.total_seconds()
            await self.poll()
            await self._clock.wait(max(0, due - self._clock.monotonic()))

    async def poll(self) -> None:
        fault = None
        async with new_session() as session:
            try:
                await self._read_feed(session)
            except InputError as error:
                fault = str(error)
            await self._follow_links(session)
        listed = len(await self._database.read(sources.seen, self._name))
        failed = sum(row.tries > 0 for row in await self._database.read(sources.unread, self._name))
        detail = f"{failed} of its {listed} links cannot be read" if failed else ""
        if fault or 0 < failed == listed:
            await self._database.write(
                health.failing, self._clock.now(), self._name, fault or detail, self._source.alarm_after
            )
        else:
            await self._database.write(health.working, self._clock.now(), self._name, detail)

    async def _read_feed(self, session: aiohttp.ClientSession) -> None:
        source, name = self._source, self._name
        validators = (await self._database.read(sources.named, name)).validators
        page = await fetch(session, source, source.url or "", source.max_bytes, validators)
        if page.body is None:
            return
        entries = await asyncio.to_thread(unpack, page.body, page.url)
        seen = await self._database.read(sources.seen, name)
        new = [entry for entry in entries if entry.digest not in seen]
        await self._incoming.ingest(name, [e.cap for e in new if e.cap], [e.fault for e in new if e.fault])
        # Only now, so that a crash before this line reads the feed again.
        links = {entry.digest: entry.link for entry in entries}
        await self._database.write(sources.note_feed, self._clock.now(), name, links, page.validators)

    async def _follow_links(self, session: aiohttp.ClientSession) -> None:
        turns, now = asyncio.Semaphore(_LINKS_AT_ONCE), self._clock.now()

        async def follow(entry: UnreadEntry) -> list[bytes] | str:
            try:
                async with turns:
                    page = await fetch(session, self._source, entry.link, self._limits.alert_bytes)
                # A feed with nothing in force may have one entry that links back to the feed.
                return [one.cap for one in await asyncio.to_thread(unpack, page.body or b"") if one.cap]
            except InputError as error:
                return f"the link {entry.link[:200]} could not be read, and will be tried again: {error}"

        unread = await self._database.read(sources.unread, self._name)
        waiting = {asyncio.create_task(follow(entry)): entry for entry in unread if entry.due_at <= now}
        loop = asyncio.get_running_loop()
        end = loop.time() + max(_LINKS_SECONDS, self._source.timeout.total_seconds() + _BATCH_SECONDS)
        try:
            while waiting and loop.time() < end:
                done, _ = await asyncio.wait(waiting, timeout=_BATCH_SECONDS)
                await self._take([(waiting.pop(task), task.result()) for task in done])
        finally:
            await end_tasks(waiting)

    async def _take(self, results: list[tuple[UnreadEntry, list[bytes] | str]]) -> None:
        read = {entry.digest: caps for entry, caps in results if isinstance(caps, list)}
        faults = [why for entry, why in results if isinstance(why, str) and not entry.tries]
        await self._incoming.ingest(self._name, [cap for caps in read.values() for cap in caps], faults)
        now = self._clock.now()
        writes = [self._database.write(sources.change_entries, self._name, list(read), link=None)]
        for entry in (entry for entry, _ in results if entry.digest not in read):
            # At the next poll, and then less and less often.
            pause = min(self._source.every * (2 ** min(entry.tries, 10) - 1), _LONGEST_PAUSE)
            link = entry.link if now - entry.seen_at < self._limits.alert_life else None
            again = {"tries": entry.tries + 1, "due_at": now + pause, "link": link}
            writes.append(self._database.write(sources.change_entries, self._name, [entry.digest], **again))
        await asyncio.gather(*writes)
