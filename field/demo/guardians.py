"""Simulated guardians: each notices a message in their own time, or never, and then answers it."""

import asyncio
from collections.abc import Awaitable, Callable

from broker.clock import Clock
from field.demo.coast import Device

Answer = Callable[[bool], Awaitable[None]]  # its argument: whether the plan has started


class Guardians:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._responses: dict[tuple[int, str], asyncio.Task[None]] = {}

    def hear(self, device: Device, matter: str, answer: Answer) -> None:
        """`matter` tells one request from another, so that a reminder does not start a second response."""
        if device.notices_after is not None and (device.number, matter) not in self._responses:
            response = self._respond(device.notices_after, device.starts_plan_after, answer)
            self._responses[device.number, matter] = asyncio.create_task(response)

    async def _respond(self, notices_after: float, starts_plan_after: float, answer: Answer) -> None:
        await self._clock.wait(notices_after)
        await answer(False)
        await self._clock.wait(starts_plan_after)
        await answer(True)

    async def go_home(self) -> None:
        for response in self._responses.values():
            response.cancel()
        for ending in await asyncio.gather(*self._responses.values(), return_exceptions=True):
            if isinstance(ending, Exception):
                raise ending
