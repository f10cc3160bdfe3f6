"""`tocsin doctor`."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from broker.cli.client import HubDown, connect
from broker.cli.common import SETTINGS_FILE, JsonFlag, print_json, say, settings_of
from broker.clock import Clock
from broker.errors import InputError
from broker.upkeep.checks import Check, Result

if TYPE_CHECKING:
    from broker.settings import Settings


def doctor(context: typer.Context, as_json: JsonFlag = False) -> None:
    """Check the settings, database, clock, disk, keys, roster and channels. Exit 1 on a fault."""
    checks = list(_checks(context))
    sound = all(check.result is not Result.FAULT for check in checks)
    if as_json:
        print_json({"ok": sound, "checks": [asdict(check) for check in checks]})
    else:
        width = max(len(check.name) for check in checks)
        for check in checks:
            result = check.result.upper() if check.result is Result.FAULT else check.result
            say(f"{result:9}  {check.name:{width}}  {' '.join(check.detail.splitlines())}")
    if not sound:
        raise typer.Exit(1)


def _checks(context: typer.Context) -> Iterator[Check]:
    from broker.upkeep.check_database import check_database
    from broker.upkeep.check_settings import check_settings

    try:
        settings = settings_of(context)
    except InputError as error:
        yield from (Check("settings", Result.FAULT, problem) for problem in error.problems)
        yield Check("the rest", Result.UNCHECKED, "it needs the settings")
        return
    path, clock = context.find_root().obj or Path(SETTINGS_FILE), Clock()
    yield Check("settings", Result.OK, str(path))
    yield from check_settings(settings, path, clock.now())
    checks, key = check_database(settings, clock)
    yield from checks
    yield from _running_hub(context, settings, key)


def _running_hub(context: typer.Context, settings: "Settings", key: bytes | None) -> Iterator[Check]:
    """Only the hub probes: a second bind to an SMSC could be handed guardians' replies."""
    from broker.relay.messages.links import local_token

    running: dict[str, Any] = {}
    if key is None:
        yield Check("hub", Result.UNCHECKED, "it needs the key in the database")
    else:
        client = connect(context, None, local_token(key))
        try:
            running = {channel["name"]: channel for channel in client.get("/api/v1/channels")["channels"]}
            status, health = client.request("/healthz")
        except HubDown as error:
            yield Check("hub", Result.WARNING, str(error))
        except InputError as error:
            yield Check("hub", Result.FAULT, f"the hub at {client.url} may not be this one: {error}")
        else:
            if status != 200:
                yield Check("hub", Result.FAULT, f"it cannot store an alert: {health.get('database')}")
            elif running.keys() != settings.channels.keys():
                yield Check("hub", Result.FAULT, "its channels are not those in the settings; restart it")
            else:
                yield Check("hub", Result.OK, f"running at {client.url}")
    for name in settings.channels:
        yield Check(f"channel {name}", *_channel(running.get(name)))


def _channel(channel: dict[str, Any] | None) -> tuple[Result, str]:
    if channel is None:
        return Result.UNCHECKED, "only a running hub probes it"
    routes = channel["routes"]
    down = "; ".join(f"{route['name']}: {route['detail']}" for route in routes if not route["healthy"])
    if not channel["healthy"]:
        return Result.FAULT, down
    if not any(route["healthy"] for route in routes):
        return Result.UNCHECKED, "another node runs it; ask there"
    return (Result.WARNING, down) if down else (Result.OK, routes[0]["detail"] or "up")
