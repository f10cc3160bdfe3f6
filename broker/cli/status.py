"""`tocsin status`."""

import time
from contextlib import suppress
from typing import Annotated
from urllib.parse import quote, urlencode

import typer

from broker.cli.client import Client, HubDown, TokenOption, UrlOption, connect
from broker.cli.common import JsonFlag, print_json

_REFRESH_SECONDS = 1.0
_ALERTS_LISTED = 15
_LINES_AROUND_TABLE = 18


def status(
    context: typer.Context,
    alert_id: Annotated[
        str | None,
        typer.Argument(metavar="[ID]", help="From `tocsin send`. Without it, list the latest alerts."),
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Print the table once, even at a terminal.")] = False,
    hazard_duration: Annotated[
        str | None, typer.Option(metavar="D", help="Also score each channel, with this as T; such as 90m.")
    ] = None,
    benchmark: Annotated[str, typer.Option(metavar="D", help="E, the time that earns full marks.")] = "0s",
    url: UrlOption = None,
    token: TokenOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show who has answered an alert. At a terminal the table is live until all have, or Ctrl-C."""
    from broker.cli import screens

    client = connect(context, url, token)
    screen = screens.console()
    if alert_id is None:
        alerts = client.get(f"/api/v1/alerts?limit={_ALERTS_LISTED}")["items"]
        attention = client.get(f"/api/v1/attention?limit={_ALERTS_LISTED}")["items"]
        if as_json:
            print_json({"alerts": alerts, "attention": attention})
        else:
            screen.print(screens.overview(alerts, attention))
        return

    path = f"/api/v1/alerts/{quote(alert_id, safe='')}"
    if screen.is_terminal and not (once or as_json or hazard_duration):
        with suppress(KeyboardInterrupt):
            _watch(client, path)
    alert = client.get(path)
    if hazard_duration:
        query = urlencode({"hazard_duration": hazard_duration, "benchmark": benchmark})
        alert["scores"] = client.get(f"{path}/scores?{query}")
    if as_json:
        print_json(alert)
        return
    screen.print(screens.alert_status(alert))
    if hazard_duration:
        screen.print("", screens.channel_scores(alert["scores"]))


def _watch(client: Client, path: str) -> None:
    from rich.live import Live

    from broker.cli import screens

    screen = screens.console()
    alert = client.get(path)
    with Live(console=screen, auto_refresh=False, transient=True) as live:
        while alert["state"] == "active" and any(
            community["state"] in ("waiting", "unanswered", "ally_on_the_way")
            for community in alert["communities"]
        ):
            try:
                alert = client.get(path)
                live.update(
                    screens.alert_status(alert, max(5, screen.height - _LINES_AROUND_TABLE)), refresh=True
                )
            except HubDown as error:
                live.update(screens.text(f"{error}\nTrying again.", "bold red"), refresh=True)
            time.sleep(_REFRESH_SECONDS)
