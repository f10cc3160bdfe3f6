"""Simulated systems that take webhooks, on loopback, for tests and the demo."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

import aiohttp
from aiohttp import web


@dataclass(frozen=True)
class Post:
    name: str  # of the system: the last part of its URL
    headers: Mapping[str, str]
    body: bytes

    async def acknowledge(self, activated: bool = False) -> None:
        """A person at the system presses its button."""
        form = {"activated": "true"} if activated else None
        async with aiohttp.request("POST", self.headers["Tocsin-Ack-Url"], data=form, raise_for_status=True):
            pass


async def _accept(post: Post) -> web.Response:
    return web.Response(status=204)


class SimulatedWebhooks:
    """Any number of systems behind one port. `answer` decides how each post is met."""

    def __init__(self, answer: Callable[[Post], Awaitable[web.Response]] = _accept) -> None:
        self.answer = answer
        self.port = 0
        self.posts: list[Post] = []
        self._runner: web.ServerRunner | None = None

    def url(self, name: str) -> str:
        return f"http://127.0.0.1:{self.port}/{name}"

    async def start(self) -> None:
        """After a stop, it comes back on the same port."""
        server = web.Server(self._handle, access_log=None, handler_cancellation=True)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.port).start()
        self.port = self._runner.addresses[0][1]

    async def stop(self) -> None:
        runner, self._runner = self._runner, None
        if runner:
            await runner.cleanup()

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        post = Post(request.path.lstrip("/"), request.headers, await request.content.read())
        self.posts.append(post)
        return await self.answer(post)
