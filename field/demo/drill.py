"""Runs the demo's drill through the hub's own API, and tells the story as the event log has it."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import aiohttp

from broker.cap.write import format_time
from broker.relay.links import local_token
from broker.shipped import shipped
from field.demo.stage import Stage

SPEED = 50
LENGTH = timedelta(minutes=10)
_OUTAGE = timedelta(seconds=100)
HAZARD_DURATION = "90m"

_STORY = {
    "acknowledged": "acknowledged by {channel}",
    "failed": "{channel} failed: {detail}",
    "escalated": "next step, since {detail}",
    "unanswered": "NO ANSWER, so the ally is asked to carry word and the operator is called",
    "ally_acknowledged": "its ally is carrying word",
}


async def run_drill(stage: Stage, tell: Callable[[str], None]) -> dict[str, Any]:
    """The alert's status at the end, with its `scores`."""
    relay, clock = stage.relay, stage.clock
    headers = {"Authorization": f"Bearer {local_token(relay.hub_key)}"}
    async with aiohttp.ClientSession(headers=headers, raise_for_status=True) as session:

        async def get(url: str, **query: str | int) -> Any:
            async with session.get(url, params=query) as response:
                return await response.json()

        began = clock.now()

        def tell_at(time: datetime, news: str) -> None:
            minutes, seconds = divmod(int((time - began).total_seconds()), 60)
            tell(f"{minutes:2d}:{seconds:02d}  {news}")

        for network in stage.networks:
            network.tell = lambda news: tell_at(clock.now(), news)
            await network.go_down()
        tell_at(began, "THE MOBILE NETWORK GOES DOWN. Texts and cell broadcast wait in the hub's queue.")
        mobile_is_down = True
        cap = shipped("config/drill.xml").read_text(encoding="utf-8")
        cap = cap.replace("{now}", format_time(began.replace(microsecond=0)))
        async with session.post(
            f"{relay.settings.hub.public_url}/api/v1/alerts", data=cap.encode()
        ) as response:
            url = response.headers["Location"]
        tell_at(began, f"The hub issues a tsunami drill to {len(stage.coast)} communities.")

        clock.set_speed(SPEED)
        cursor, told = 0, set()
        while clock.now() < began + LENGTH:
            await asyncio.sleep(0.1)
            for event in (await get(f"{url}/events", cursor=cursor))["items"]:
                cursor = event["id"]
                if event["kind"] in _STORY and (event["kind"], event["community"]) not in told:
                    told.add((event["kind"], event["community"]))
                    what = _STORY[event["kind"]].format(**event)
                    tell_at(datetime.fromisoformat(event["at"]), f"{event['community']}: {what}")
            if mobile_is_down and clock.now() >= began + _OUTAGE:
                mobile_is_down = False
                for network in stage.networks:
                    await network.come_back()
                tell_at(clock.now(), "THE MOBILE NETWORK IS BACK.")
        clock.set_speed(1)

        status: dict[str, Any] = await get(url)
        return status | {"scores": await get(f"{url}/scores", hazard_duration=HAZARD_DURATION)}
