"""What the demo prints, from its opening words to its scores."""

import asyncio
from typing import Any

from broker.cli import screens
from broker.cli.common import note, print_json, say
from broker.hub import stop_signal
from field.demo.drill import HAZARD_DURATION, SPEED, run_drill
from field.demo.stage import Stage, staged


async def show(seed: int, *, once: bool, as_json: bool) -> None:
    stop = asyncio.ensure_future(stop_signal().wait())
    note(
        "SIMULATED. The hub, its adapters and their loopback sockets are real. The networks, devices\n"
        f"and guardians are simulated from seed {seed}, and time runs {SPEED} times as fast as life.\n"
    )
    async with staged(seed, visitor=not once) as stage:
        invitation = (
            f"Be the guardian of {stage.visitors_community}, in a browser:\n  {stage.visitors_link}\n"
        )
        note("\n".join((*stage.left_out, invitation)))
        drill = asyncio.ensure_future(run_drill(stage, note))
        await asyncio.wait((drill, stop), return_when=asyncio.FIRST_COMPLETED)
        if not drill.done():
            drill.cancel()
            await asyncio.wait([drill])
            return
        _print_result(stage, drill.result(), as_json)
        if not once:
            note(f"\nThe hub runs on in real time until Ctrl-C. {invitation}")
            await stop
    stop.cancel()


def _print_result(stage: Stage, status: dict[str, Any], as_json: bool) -> None:
    communities = status["communities"]
    acknowledged = sum(community["acknowledged_at"] is not None for community in communities)
    if as_json:
        adapters = {name: channel.settings.adapter for name, channel in stage.relay.settings.channels.items()}
        channels = [score | {"adapter": adapters[score["channel"]]} for score in status["scores"]["channels"]]
        counts = {"communities": len(communities), "acknowledged": acknowledged}
        print_json({"simulated": True, **counts, "channels": channels, "notes": status["scores"]["notes"]})
        return
    say(f"\nSimulated drill: {acknowledged} of {len(communities)} communities acknowledged.")
    for state, label in (("ally_on_the_way", "Left to an ally"), ("unanswered", "Still silent")):
        if names := [community["name"] for community in communities if community["state"] == state]:
            say(f"{label}: {', '.join(names)}.")
    say(f"\nScores, for a hazard that takes {HAZARD_DURATION} to arrive:")
    screens.console().print(screens.channel_scores(status["scores"]))
