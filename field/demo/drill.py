"""The demo's tsunami drill, which begins as the mobile network fails."""

import asyncio
from datetime import timedelta
from pathlib import Path
from typing import Any

from broker.cap.write import format_time
from broker.cli import screens
from broker.cli.common import print_json, say
from broker.drills.definition import Definition
from broker.durations import format_duration
from broker.errors import InputError
from broker.shipped import shipped
from field.demo.evaluator import HAZARD_DURATION, evaluate
from field.demo.stage import Stage
from field.demo.story import Story

_LENGTH = timedelta(minutes=9)
_OUTAGE = timedelta(seconds=100)


async def run_drill(stage: Stage, story: Story, speed: float, report: Path, as_json: bool) -> None:
    for network in stage.networks:
        await network.go_down()
    story.tell("THE MOBILE NETWORK GOES DOWN. Texts and cell broadcast will wait in the hub's queue.")
    cap = shipped("config/drill.xml").read_text(encoding="utf-8").replace("{now}", format_time(story.began))
    drill = await stage.hub.drills.define(Definition("Tsunami drill", cap.encode(), HAZARD_DURATION), "demo")
    story.tell(f"The hub issues a tsunami drill to {len(stage.coast)} communities.")
    alert_id = (await stage.hub.drills.run(drill["id"], "demo"))["alert"]

    async def until(elapsed: timedelta) -> None:
        while stage.clock.now() < story.began + elapsed:
            await asyncio.sleep(0.1)
            await story.catch_up(alert_id)

    stage.clock.set_speed(speed)
    await until(_OUTAGE)
    story.tell("THE MOBILE NETWORK IS BACK.")
    for network in stage.networks:
        await network.come_back()
    await until(_LENGTH)
    stage.clock.set_speed(1)

    status = await story.get(f"alerts/{alert_id}")
    carrying = {name: at for (kind, name), at in story.told.items() if kind == "ally_acknowledged"}
    scores, page = await evaluate(stage, status, carrying)
    try:
        report.write_bytes(page)
    except OSError as error:
        raise InputError(
            f"{report}: cannot be written: {error.strerror}; name another with --report"
        ) from None
    _print_result(stage, status["communities"], scores, report, as_json)


def _print_result(
    stage: Stage, communities: list[dict[str, Any]], scores: dict[str, Any], report: Path, as_json: bool
) -> None:
    acknowledged = sum(community["acknowledged_at"] is not None for community in communities)
    if as_json:
        adapters = {network.channel: network.adapter for network in stage.networks}
        channels = [score | {"adapter": adapters[score["channel"]]} for score in scores["channels"]]
        counts = {"simulated": True, "communities": len(communities), "acknowledged": acknowledged}
        print_json(counts | {"channels": channels, "notes": scores["notes"], "report": str(report.resolve())})
        return
    say(f"\nSimulated drill: {acknowledged} of {len(communities)} communities acknowledged.")
    for state, label in (("ally_on_the_way", "Left to an ally"), ("unanswered", "Still silent")):
        if names := [community["name"] for community in communities if community["state"] == state]:
            say(f"{label}: {', '.join(names)}.")
    say(f"\nScores, for a hazard that takes {format_duration(HAZARD_DURATION)} to arrive:")
    screens.console().print(screens.channel_scores(scores))
    say(f"\nThe report, with advice on what to buy: {report.resolve().as_uri()}")
