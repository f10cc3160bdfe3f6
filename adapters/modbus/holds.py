"""The coils that may be energised, kept on disk, and the watch that releases each when its time is up."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from adapters.modbus.coil import Coil, CoilError
from broker.channel import Context, Trouble
from broker.channel.backoff import Backoff

_KEY = "holds"
# Real seconds. The hub's clock is looked at rather than slept on, since it may be stepped.
_LOOK_EVERY = 0.1
_FIRST_PAUSE = 0.5
_FAILURES_BEFORE_TROUBLE = 3


@dataclass
class _Hold:
    address: str
    until: dict[str, float]  # by incident


class Holds:
    """A coil is listed before it is set, and until it has been read back as off."""

    def __init__(self, context: Context, timeout: float) -> None:
        self._context = context
        self._timeout = timeout
        self._holds: dict[Coil, _Hold] = {}
        self._resuming: set[Coil] = set()
        self._locks: dict[tuple[str, int], asyncio.Lock] = defaultdict(asyncio.Lock)
        self._saving = asyncio.Lock()
        self._closed = False

    async def open(self) -> None:
        stored = json.loads(await self._context.recall(_KEY) or b"{}")
        self._holds = {Coil.parse(coil): _Hold(**hold) for coil, hold in stored.items()}
        self._resuming = set(self._holds)

    async def close(self) -> None:
        """The hub may never return, so nothing is left sounding. If it does, it sounds what time is left."""
        self._closed = True

        async def let_go(coil: Coil) -> None:
            with suppress(CoilError, TimeoutError):
                async with asyncio.timeout(self._timeout), self.lock(coil):
                    await coil.set(False, self._timeout)

        await asyncio.gather(*map(let_go, self._holds))

    def lock(self, coil: Coil) -> asyncio.Lock:
        """One for each board, to be held while its coils or their holds are changed."""
        return self._locks[coil.host, coil.port]

    def __contains__(self, coil: Coil) -> bool:
        return coil in self._holds

    def incidents(self, coil: Coil) -> dict[str, float]:
        """Those for which the coil should be on now, and until when."""
        hold, now = self._holds.get(coil), self._context.now().timestamp()
        return {incident: until for incident, until in hold.until.items() if until > now} if hold else {}

    async def hold(self, coil: Coil, address: str, incident: str, until: float) -> None:
        self._holds[coil] = _Hold(address, self.incidents(coil) | {incident: until})
        await self._save()

    async def end(self, coil: Coil, incidents: Iterable[str]) -> None:
        if hold := self._holds.get(coil):
            for incident in incidents:
                hold.until.pop(incident, None)
            await self._save()

    async def forget(self, coil: Coil) -> None:
        del self._holds[coil]
        await self._save()

    async def settle(self, coil: Coil) -> None:
        """Make a listed coil what its holds say. Raises CoilError."""
        on = bool(self.incidents(coil))
        await coil.set(on, self._timeout)
        self._resuming.discard(coil)
        if not on:
            await self.forget(coil)

    async def watch(self) -> None:
        """Each coil has a task of its own, so that a dead board delays no other."""
        busy: dict[Coil, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as group:
            while True:
                busy = {coil: task for coil, task in busy.items() if not task.done()}
                for coil in filter(self._is_due, self._holds.keys() - busy.keys()):
                    busy[coil] = group.create_task(self._insist(coil))
                await asyncio.sleep(_LOOK_EVERY)

    def _is_due(self, coil: Coil) -> bool:
        listed = coil in self._holds and not self._closed
        return listed and (coil in self._resuming or not self.incidents(coil))

    async def _insist(self, coil: Coil) -> None:
        failures, backoff = 0, Backoff(_FIRST_PAUSE)
        while True:
            try:
                async with self.lock(coil):
                    if self._is_due(coil):
                        await self.settle(coil)
                    return
            except CoilError as error:
                failures = 0 if self.incidents(coil) else failures + 1
                if not failures:
                    backoff.reset()  # a siren that should be sounding is tried at the quickest pace
                if failures == _FAILURES_BEFORE_TROUBLE:
                    text = f"the siren may still be sounding, as its coil cannot be released: {error}"
                    await self._context.report(Trouble(text, self._holds[coil].address))
            await asyncio.sleep(backoff.next_pause())

    async def _save(self) -> None:
        async with self._saving:
            stored = {str(coil): vars(hold) for coil, hold in self._holds.items()}
            await self._context.remember(_KEY, json.dumps(stored).encode() if stored else None)
