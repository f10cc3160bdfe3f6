"""`tocsin serve`."""

from typing import TYPE_CHECKING

import typer

from broker.cli.common import settings_of

if TYPE_CHECKING:
    from broker.settings import Settings


def serve(context: typer.Context) -> None:
    """Run the hub until Ctrl-C or SIGTERM."""
    from broker.hub import run
    from broker.logs import configure_logging

    settings = settings_of(context)
    configure_logging()
    run(_serve(settings))


async def _serve(settings: "Settings") -> None:
    import structlog

    from broker.clock import Clock
    from broker.hub import running_hub, stop_signal

    log = structlog.get_logger()
    stop = stop_signal()
    async with running_hub(settings, Clock()):
        log.info(
            "hub is running", listen=settings.hub.listen, channels=", ".join(settings.channels) or "none"
        )
        await stop.wait()
        log.info("hub is stopping")
