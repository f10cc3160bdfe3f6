"""Polls one feed, and hands on each reading of it whole (rule 9)."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

import aiohttp

from broker.errors import InputError
from broker.relay.relay import Relay
from broker.sources import clock_check, health
from broker.sources.fetch import fetch, new_session
from broker.sources.formats import Entry, unpack
from broker.sources.forms import UnreadForm
from broker.sources.incoming import Incoming
from broker.sources.links import Followed, LinkReader
from broker.store.sources import sources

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
        fault, alarm_after = None, self._source.alarm_after
        before = await self._database.read(sources.named, self._name)
        new: list[Entry] = []
        validators = None
        async with new_session() as session:
            try:
                new, validators = await self._read_feed(session, before.validators)
            except InputError as error:
                fault = str(error)
                if isinstance(error, UnreadForm) and before.heard_at is None:
                    alarm_after = 1  # the address is wrong, and waiting will not mend it
            await self._take_reading(session, new, validators)
        faults = await self._database.read(sources.faults, self._name)
        detail = _about_entries(faults)
        if fault or (faults and all(faults)):
            await self._database.write(
                health.failing, self._clock.now(), self._name, fault or detail, alarm_after
            )
        else:
            await self._database.write(health.working, self._clock.now(), self._name, detail)

    async def _read_feed(
        self, session: aiohttp.ClientSession, validators: dict[str, str]
    ) -> tuple[list[Entry], dict[str, str] | None]:
        """Stores the feed's links, and returns its other new entries with the validators of this reading."""
        source, name, asked = self._source, self._name, self._clock.now()
        page = await fetch(session, source, source.url or "", source.max_bytes, validators)
        now = self._clock.now()
        if page.server_time:
            await self._database.write(clock_check.record, now, name, page.server_time.offset(asked, now))
        if page.body is None:
            return [], None
        entries = await asyncio.to_thread(unpack, page.body, page.url)
        seen = await self._database.read(sources.seen, name)
        links = {entry.digest: entry.link for entry in entries if entry.link or entry.digest in seen}
        await self._database.write(sources.note_feed, now, name, links, {})
        return [entry for entry in entries if entry.digest not in links], dict(page.validators)

    async def _take_reading(
        self, session: aiohttp.ClientSession, new: Sequence[Entry], validators: dict[str, str] | None
    ) -> None:
        """Takes the alerts that lie in the feed together with those behind its links."""
        now = self._clock.now()
        due = [row for row in await self._database.read(sources.unread, self._name) if row.due_at <= now]
        async with LinkReader(session, self._source, self._limits.alert_bytes, due) as links:
            await self._take(await links.gather(has_alerts=any(entry.cap for entry in new)), new)
            if validators is not None:
                # Only now, so that a crash before this line reads the feed again.
                faults = {entry.digest: entry.fault for entry in new}
                await self._database.write(sources.note_read, now, self._name, faults, validators)
            while links.has_more:
                await self._take(await links.gather())

    async def _take(self, followed: Sequence[Followed], embedded: Sequence[Entry] = ()) -> None:
        caps = [entry.cap for entry in embedded if entry.cap] + [cap for one in followed for cap in one.caps]
        faults = [entry.fault for entry in embedded if entry.fault] + [
            f"the link {one.link[:200]} could not be read, and will be tried again: {one.fault}"
            for one in followed
            if one.fault and one.is_first_try
        ]
        await self._incoming.ingest(self._name, caps, faults)
        now, change = self._clock.now(), sources.change_entries
        read = [entry.digest for one in followed if not one.fault for entry in one.entries]
        writes = [self._database.write(change, self._name, read, link=None, fault=None)] if read else []
        for one in followed:
            for entry in one.entries if one.fault else ():
                # At the next poll, and then less and less often.
                pause = min(self._source.every * (2 ** min(entry.tries, 10) - 1), _LONGEST_PAUSE)
                link = entry.link if now - entry.seen_at < self._limits.alert_life else None
                again = {"tries": entry.tries + 1, "due_at": now + pause, "link": link, "fault": one.fault}
                writes.append(self._database.write(change, self._name, [entry.digest], **again))
        await asyncio.gather(*writes)


def _about_entries(faults: Sequence[str | None]) -> str:
    """Says how many entries lead to no CAP, and gives the commonest cause."""
    causes = Counter(fault for fault in faults if fault)
    if not causes:
        return ""
    [(cause, _)] = causes.most_common(1)
    return f"{causes.total()} of its {len(faults)} links cannot be read as CAP: {cause}"
