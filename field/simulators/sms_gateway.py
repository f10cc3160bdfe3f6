"""A simulated HTTP SMS gateway and its phones, on loopback, for tests and the demo."""

import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

import aiohttp
from aiohttp import web

from field.simulators.webhook import Post, SimulatedWebhooks


@dataclass(frozen=True)
class Text:
    to: str
    text: str


class SimulatedSmsGateway:
    """Hands each message to `on_text`, and posts its receipt before answering, as a quick gateway may."""

    def __init__(self, on_text: Callable[[Text], Awaitable[None]] | None = None) -> None:
        self.texts: list[Text] = []
        self.reply_url = ""  # from the adapter's `provision`
        self._on_text = on_text
        self._server = SimulatedWebhooks(self._take)

    def settings(self) -> dict[str, Any]:
        """The keys of an `http-sms` channel that uses it, once it has started."""
        body = {"to": "{to}", "text": "{text}", "receipt_url": "{receipt_url}"}
        return {
            "url": self._server.url("messages"),
            "request": {"format": "json", "body": body, "message_id": "id"},
            "receipts": {"id": "id", "status": "status", "delivered": ["delivered"]},
            "replies": {"sender": "from", "text": "text"},
        }

    async def start(self) -> None:
        await self._server.start()

    async def stop(self) -> None:
        await self._server.stop()

    async def reply(self, sender: str, text: str) -> None:
        await _call(self.reply_url, {"from": sender, "text": text})

    async def _take(self, post: Post) -> web.Response:
        message = json.loads(post.body)
        text = Text(message["to"], message["text"])
        self.texts.append(text)
        name = f"simulated-{len(self.texts)}"
        await _call(message["receipt_url"], {"id": name, "status": "delivered"})
        if self._on_text:
            await self._on_text(text)
        return web.json_response({"id": name})


async def _call(url: str, fields: dict[str, str]) -> None:
    async with aiohttp.request("POST", url, json=fields, raise_for_status=True):
        pass
