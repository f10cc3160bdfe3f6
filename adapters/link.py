"""Tracks and reports the health of a connection that an adapter holds open."""

import asyncio
from contextlib import suppress
from typing import Generic, Protocol, TypeVar

from broker.channel import Context, Health


class _Session(Protocol):
    @property
    def ended(self) -> str | None:
        """Why, once it has."""


SessionT = TypeVar("SessionT", bound=_Session)


class HeldLink(Generic[SessionT]):
    def __init__(self, context: Context, peer: str, timeout: float, fault: str) -> None:
        self._context = context
        self._peer = peer
        self._timeout = timeout
        self._session: SessionT | None = None
        self._fault = fault  # why there is no session
        self._reported: Health | None = None
        self._settled = asyncio.Event()  # a probe need not wait for the try in progress
        self._stopped = False

    @property
    def session(self) -> SessionT | None:
        """While it can be used."""
        return self._session if self._session and not self._session.ended else None

    def health(self) -> Health:
        if self.session:
            return Health(True)
        return Health(False, f"{self._peer}: {self._session.ended if self._session else self._fault}")

    async def settled_health(self) -> Health:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._timeout / 2):
                await self._settled.wait()
        return self.health()

    async def _report(self) -> None:
        self._settled.set()
        health = self.health()
        if health != self._reported and not self._stopped:
            await self._context.report(health)
            self._reported = health
