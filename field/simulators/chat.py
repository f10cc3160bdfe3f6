"""A simulated chat service that takes Apprise's `json://` posts, on loopback, for tests and the demo."""

import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from aiohttp import web

from field.simulators.webhook import Post, SimulatedWebhooks


@dataclass(frozen=True)
class ChatMessage:
    to: str
    title: str
    text: str


class SimulatedChat:
    def __init__(self, on_message: Callable[[ChatMessage], Awaitable[None]] | None = None) -> None:
        self.messages: list[ChatMessage] = []
        self._on_message = on_message
        self._server = SimulatedWebhooks(self._take)

    @property
    def url(self) -> str:
        """The `url` of an `apprise` channel that uses it, once it has started."""
        return f"json://127.0.0.1:{self._server.port}/{{address}}"

    async def start(self) -> None:
        await self._server.start()

    async def stop(self) -> None:
        await self._server.stop()

    async def _take(self, post: Post) -> web.Response:
        fields = json.loads(post.body)
        message = ChatMessage(post.name, fields["title"], fields["message"])
        self.messages.append(message)
        if self._on_message:
            await self._on_message(message)
        return web.Response(status=204)
