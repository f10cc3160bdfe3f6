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
    as_json: JsonFlag = False,
) -> None:
    """Run a hub and a tsunami drill against simulated devices."""
    import logging

    from broker.hub import run
    from broker.logs import configure_logging
    from field.demo.drill import run_drill
    from field.demo.show import show

    configure_logging(logging.ERROR)
    speed = 50 if once else 25  # slower where someone is watching the console
    run(show(partial(run_drill, speed=speed, report=report, as_json=as_json), seed, speed, once=once))
