"""The channel's durable memory as JSON values, whose changes are stored together or not at all."""

import asyncio
import json
from collections.abc import Collection
from typing import Any

from broker.channel import Context


class KeyValueStore:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._unsaved: dict[str, bytes | None] = {}
        self._saving = asyncio.Lock()

    def put(self, key: str, value: object) -> None:
        """None removes it."""
        self._unsaved[key] = None if value is None else json.dumps(value, separators=(",", ":")).encode()

    async def read(self, keys: Collection[str]) -> dict[str, Any]:
        """Those that exist, saved or not."""
        unsaved = {key: self._unsaved[key] for key in keys if key in self._unsaved}
        rest = [key for key in keys if key not in unsaved]
        stored = await self._context.recall_each(rest) if rest else {}
        return {key: json.loads(octets) for key, octets in (stored | unsaved).items() if octets}

    async def under(self, prefix: str) -> dict[str, Any]:
        """By the rest of the key. Too slow for an alert to wait on."""
        await self.save()
        stored = await self._context.recall_under(prefix)
        return {key.removeprefix(prefix): json.loads(octets) for key, octets in stored.items()}

    async def save(self) -> None:
        async with self._saving:
            if saving := dict(self._unsaved):
                await self._context.remember_each(saving)
                self._unsaved = {k: v for k, v in self._unsaved.items() if k not in saving or saving[k] != v}
