"""The demo from its opening words to Ctrl-C."""

import asyncio
import os
import sys
import webbrowser
from collections.abc import Callable, Coroutine

from broker.cli.common import note
from broker.hub import stop_signal
from field.demo.stage import Stage, staged
from field.demo.story import Story

Scene = Callable[[Stage, Story], Coroutine[None, None, None]]


async def show(scene: Scene, seed: int, speed: float, *, once: bool) -> None:
    stop = asyncio.ensure_future(stop_signal().wait())
    note(
        "SIMULATED. The hub, its adapters and their loopback sockets are real. The networks, devices\n"
        f"and guardians are simulated from seed {seed}, and time runs {speed:g} times as fast as life.\n"
    )
    async with staged(seed, visitor=not once) as stage:
        console = stage.console_link()
        note("\n".join((*stage.left_out, _invitation(stage, console))))
        if not once and _has_screen():
            await asyncio.to_thread(webbrowser.open, console)
        playing = asyncio.ensure_future(scene(stage, Story(stage, note)))
        await asyncio.wait((playing, stop), return_when=asyncio.FIRST_COMPLETED)
        if not playing.done():
            playing.cancel()
            await asyncio.wait([playing])
            return
        playing.result()
        if not once:
            note(f"\nThe hub runs on in real time until Ctrl-C.\n{_invitation(stage, stage.console_link())}")
            await stop
    stop.cancel()


def _invitation(stage: Stage, console: str) -> str:
    return (
        f"The operator's console (this link signs in once):\n  {console}\n"
        f"Be the guardian of {stage.visitors_community}:\n  {stage.visitors_link}\n"
    )


def _has_screen() -> bool:
    desktop = sys.platform == "darwin" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    return desktop and sys.stderr.isatty()
