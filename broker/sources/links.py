"""Follows the links of one reading of a feed, and decides how long its alerts wait for each other."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import aiohttp

from broker.cancelling import end_tasks
from broker.errors import InputError
from broker.source_settings import SourceSettings
from broker.sources.fetch import fetch
from broker.sources.formats import unpack
from broker.sources.forms import UnreadForm
from broker.store.rows import storable
from broker.store.sources.sources import UnreadEntry

_LINKS_AT_ONCE = 8
# In seconds. An alert waits for the rest of its reading, which may cancel it, but not for long.
_STALLED = 5.0  # with no link answering
_LONGEST_WAIT = 15.0  # in all
_GIVE_WAY = 30.0  # after which slow links give way to the next poll


@dataclass(frozen=True)
class Followed:
    """Holds what one link led to, and every entry that lists it."""

    link: str
    entries: Sequence[UnreadEntry]
    caps: Sequence[bytes] = ()
    fault: str | None = None

    @property
    def is_first_try(self) -> bool:
        return not any(entry.tries for entry in self.entries)


class LinkReader:
    """Fetches each link once, however many entries list it.

    Links that differ in their query are all fetched, since nothing shows that they lead to the same alert.
    """

    def __init__(
        self, session: aiohttp.ClientSession, source: SourceSettings, limit: int, due: Sequence[UnreadEntry]
    ) -> None:
        self._session = session
        self._source = source
        self._limit = limit
        self._entries: dict[str, list[UnreadEntry]] = defaultdict(list)
        for entry in due:
            self._entries[_without_fragment(entry.link)].append(entry)
        self._turns = asyncio.Semaphore(_LINKS_AT_ONCE)
        self._time = asyncio.get_running_loop().time
        self._end = self._time() + max(_GIVE_WAY, source.timeout.total_seconds() + _STALLED)
        self._waiting: dict[asyncio.Task[Followed], str] = {}

    async def __aenter__(self) -> Self:
        self._waiting = {asyncio.create_task(self._follow(link)): link for link in self._entries}
        return self

    async def __aexit__(self, *_: object) -> None:
        await end_tasks(self._waiting)

    @property
    def has_more(self) -> bool:
        return bool(self._waiting) and self._time() < self._end

    async def gather(self, *, has_alerts: bool = False) -> list[Followed]:
        """Waits for all the links, or for as long as an alert may wait, and returns those that have answered.

        No alert waits for a link that has failed before.
        """
        deadline = self._time() + _LONGEST_WAIT if has_alerts else None
        done: set[asyncio.Task[Followed]] = set()
        while pending := self._waiting.keys() - done:
            if deadline is None:
                seconds = self._end - self._time()
            elif all(entry.tries for task in pending for entry in self._entries[self._waiting[task]]):
                break
            else:
                seconds = min(_STALLED, deadline - self._time())
            ended, _ = await asyncio.wait(
                pending, timeout=max(seconds, 0), return_when=asyncio.FIRST_COMPLETED
            )
            done |= ended
            if not ended or seconds <= 0:
                break
            if deadline is None and any(task.result().caps for task in ended):
                deadline = self._time() + _LONGEST_WAIT
        answered = [task.result() for task in self._waiting if task.done()]
        self._waiting = {task: link for task, link in self._waiting.items() if not task.done()}
        return answered

    async def _follow(self, link: str) -> Followed:
        entries = self._entries[link]
        try:
            async with self._turns:
                page = await fetch(self._session, self._source, link, self._limit)
            found = await asyncio.to_thread(unpack, page.body or b"", page.url)
        except UnreadForm as error:
            return Followed(link, entries, fault=f"it leads to {storable(error.form)}")
        except InputError as error:
            return Followed(link, entries, fault=storable(str(error)))
        caps = [one.cap for one in found if one.cap]
        # A feed with nothing in force may have one entry, which links back to the feed.
        if caps or [_without_fragment(one.link or "") for one in found] == [link]:
            return Followed(link, entries, caps)
        return Followed(link, entries, fault="it leads to a feed that holds no CAP itself")


def _without_fragment(link: str) -> str:
    return link.partition("#")[0]
