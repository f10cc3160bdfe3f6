"""Tells an incident's story as the hub's own API has it."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

import aiohttp

from broker.relay.messages.links import local_token
from field.demo.stage import Stage

_WORDS = {
    "acknowledged": "acknowledged by {channel}",
    "failed": "{channel} failed: {detail}",
    "escalated": "next step, since {detail}",
    "unanswered": "NO ANSWER, so the ally is asked to carry word and the operator is told",
    "ally_acknowledged": "its ally is carrying word",
}


class Story:
    def __init__(self, stage: Stage, tell: Callable[[str], None]) -> None:
        self._relay = stage.hub.relay
        self._tell = tell
        self.began = stage.clock.now()
        self.told: dict[tuple[str, str], datetime] = {}  # when each kind of thing first happened where
        self._cursor = 0
        for network in stage.networks:
            network.tell = self.tell

    def tell(self, news: str, at: datetime | None = None) -> None:
        minutes, seconds = divmod(int(((at or self._relay.clock.now()) - self.began).total_seconds()), 60)
        self._tell(f"{minutes:2d}:{seconds:02d}  {news}")

    async def get(self, path: str) -> Any:
        url = f"{self._relay.settings.hub.public_url}/api/v1/{path}"
        headers = {"Authorization": f"Bearer {local_token(self._relay.hub_key)}"}
        async with aiohttp.request("GET", url, headers=headers, raise_for_status=True) as response:
            return await response.json()

    async def catch_up(self, alert_id: str) -> None:
        for event in (await self.get(f"alerts/{alert_id}/events?cursor={self._cursor}"))["items"]:
            self._cursor, key = event["id"], (event["kind"], event["community"])
            if event["kind"] in _WORDS and key not in self.told:
                at = self.told[key] = datetime.fromisoformat(event["at"])
                self.tell(f"{event['community']}: {_WORDS[event['kind']].format(**event)}", at)
