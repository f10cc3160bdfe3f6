"""`tocsin channels`."""

from typing import Any

import typer

from broker.cli.client import HubDown, TokenOption, UrlOption, connect
from broker.cli.common import JsonFlag, has_settings, note, print_json, say, settings_of

app = typer.Typer()


@app.callback(invoke_without_command=True)
def channels(
    context: typer.Context, url: UrlOption = None, token: TokenOption = None, as_json: JsonFlag = False
) -> None:
    """List the installed adapters, and the health of the hub's channels."""
    if context.invoked_subcommand:
        return
    from broker.channel.registry import adapter_names
    from broker.cli import screens

    listed = _health(context, url, token) if url or has_settings(context) else []
    if as_json:
        print_json({"adapters": adapter_names(), "channels": listed})
        return
    say(f"Adapters: {', '.join(adapter_names())}")
    rows = [
        (
            route["name"],
            channel["adapter"],
            screens.text("up", "green") if route["healthy"] else screens.text("DOWN", "bold red"),
            route["detail"],
        )
        for channel in listed
        for route in channel["routes"]
    ]
    if rows:
        screens.console().print("", screens.table(("Channel", "Adapter", "Health", ""), rows))


def _health(context: typer.Context, url: str | None, token: str | None) -> list[dict[str, Any]]:
    """Only the hub probes: a second bind to an SMSC could be handed guardians' replies."""
    try:
        return list(connect(context, url, token).get("/api/v1/channels")["channels"])
    except HubDown as error:
        if url:
            raise
        note(str(error))
    down = {"healthy": False, "detail": "the hub is not running"}
    return [
        {
            "name": name,
            "adapter": channel.settings.adapter,
            "healthy": False,
            "routes": [{"name": name} | down],
        }
        for name, channel in settings_of(context).channels.items()
    ]
