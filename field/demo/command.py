"""`tocsin demo`."""

from typing import Annotated

import typer

from broker.cli.common import JsonFlag


def demo(
    once: Annotated[bool, typer.Option("--once", help="Print the scores and exit.")] = False,
    seed: Annotated[int, typer.Option(help="Decides which devices fail and who is slow.")] = 1,
    as_json: JsonFlag = False,
) -> None:
    """Run a hub and a tsunami drill against simulated devices."""
    import logging

    from broker.hub import run
    from broker.logs import configure_logging
    from field.demo.show import show

    configure_logging(logging.ERROR)
    run(show(seed, once=once, as_json=as_json))
