"""One open page's server-sent events: its device, its board whenever that changes, and a heartbeat."""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import timedelta
from typing import Any

from aiohttp import web

from adapters.web.board import Board, topic
from adapters.web.page import PRIVATE, describe
from broker.channel import Context, Delivery

# The last header stops nginx from holding events back in its buffer.
_HEADERS = PRIVATE | {"Content-Type": "text/event-stream; charset=utf-8", "X-Accel-Buffering": "no"}
_IDLE_BEATS = 4  # an empty page asks the hub only this often, since most pages are empty for months


class Stream:
    def __init__(
        self,
        request: web.Request,
        context: Context,
        address: str,
        heartbeat: timedelta,
        ticket_for: Callable[[str], str],
    ) -> None:
        self._request = request
        self._context = context
        self._address = address
        self._heartbeat = heartbeat.total_seconds()
        self._ticket_for = ticket_for
        self._response = web.StreamResponse(headers=_HEADERS)
        self._board = Board()
        self._pushed: list[Delivery] = []
        self._written: dict[str, object] = {}
        self._stale = True
        self._woken = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    @property
    def is_open(self) -> bool:
        transport = self._request.transport
        return transport is not None and not transport.is_closing()

    def push(self, delivery: Delivery) -> None:
        """Never waits, so that a page on a slow link holds up no other."""
        self._pushed.append(delivery)
        self._woken.set()

    def refresh(self) -> None:
        """Ask the hub again what this page should show."""
        self._stale = True
        self._woken.set()

    def close(self) -> None:
        """Aborts, since a polite ending would wait on a peer that may be dead."""
        self._task.cancel()
        if self._request.transport is not None:
            self._request.transport.abort()

    async def serve(self) -> web.StreamResponse:
        try:
            await asyncio.wait([self._task])
        finally:
            self._task.cancel()
        if not self._task.cancelled():
            with suppress(ConnectionError):
                self._task.result()
        return self._response

    async def _run(self) -> None:
        beats = 0
        while self.is_open:
            self._woken.clear()
            if self._stale:
                self._stale = False
                device = await self._context.device(self._address)
                if device is None:
                    return
                self._board.reset(await self._context.live(self._address))
                await self._response.prepare(self._request)
                await self._write_if_changed("device", describe(device))
            self._take_pushes()
            cards = [self._card(delivery) for delivery in self._board.deliveries()]
            if not await self._write_if_changed("board", {"messages": cards}):
                await self._write("heartbeat", {})
            try:
                async with asyncio.timeout(self._heartbeat):
                    await self._woken.wait()
            except TimeoutError:
                beats += 1
                # This is how a ringing page learns of an answer that came by another path.
                self._stale |= bool(cards) or beats % _IDLE_BEATS == 0

    def _take_pushes(self) -> None:
        for delivery in self._pushed:
            if self._board.has_topic_of(delivery):
                self.refresh()  # only the hub knows what it replaces, or whether a Cancel has overtaken it
            self._board.add(delivery)
        self._pushed.clear()

    def _card(self, delivery: Delivery) -> dict[str, Any]:
        message = delivery.message
        return {
            "id": delivery.id,
            "ticket": self._ticket_for(delivery.id),
            "topic": "/".join(topic(delivery)),
            "community": delivery.community,
            "purpose": message.purpose.value,
            "alarm": message.alarm,
            "drill": message.drill,
            "reminder": message.reminder,
            "carry": message.carry_to is not None,
            "wording": {name: text for name, text in asdict(message.wording.without_reply()).items() if text},
            "language": message.language,
            "text_language": message.info.language if message.info else "",
            "sent": message.alert.sent.isoformat(),
            "expires": delivery.shown_until.isoformat(timespec="milliseconds"),
            "acknowledged": delivery.acknowledged,
            "activated": delivery.activated,
        }

    async def _write_if_changed(self, event: str, content: dict[str, Any]) -> bool:
        if self._written.get(event) == content:
            return False
        self._written[event] = content
        await self._write(event, content)
        return True

    async def _write(self, event: str, content: dict[str, Any]) -> None:
        # Every event tells the time, because a terminal's own clock may be years out.
        pulse = {"now": self._context.now().isoformat(timespec="milliseconds"), "heartbeat": self._heartbeat}
        data = json.dumps(content | pulse, ensure_ascii=False, separators=(",", ":"))
        await self._response.write(f"event: {event}\ndata: {data}\n\n".encode())
