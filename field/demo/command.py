"""`tocsin demo`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from broker.cli.common import JsonFlag


def demo(
    once: Annotated[bool, typer.Option("--once", help="Print the scores and exit.")] = False,
    seed: Annotated[int, typer.Option(help="Decides which devices fail and who is slow.")] = 1,
    report: Annotated[Path, typer.Option(metavar="FILE", help="Where the report goes.")] = Path(
        "tocsin-demo-report.html"
    ),
    storm: Annotated[bool, typer.Option("--storm", help="Show a moving warning instead.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a hub and a tsunami drill against simulated devices."""
    import logging

    from broker.hub import run
    from broker.logs import configure_logging
    from field.demo.drill import run_drill
    from field.demo.show import show
    from field.demo.storm import run_storm

    configure_logging(logging.ERROR)
    speed = 150 if storm else 50
    if not once:  # someone is watching the console
        speed //= 2
    scene = partial(run_storm) if storm else partial(run_drill, report=report)
    run(show(partial(scene, speed=speed, as_json=as_json), seed, speed, once=once))
