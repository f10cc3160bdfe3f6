"""`tocsin backup`, `tocsin restore` and `tocsin database move`."""

from pathlib import Path
from typing import Annotated

import typer

from broker.cli.common import JsonFlag, local_actor, note, print_json, say, settings_of
from broker.clock import Clock
from broker.upkeep.in_force import InForce

database = typer.Typer(help="Move the hub's database.", no_args_is_help=True)

File = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.", readable=False)]
Overwrite = Annotated[bool, typer.Option("--force", help="Replace a database that is not empty.")]


def backup(
    context: typer.Context,
    file: File,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Copy the database to one checked file, whether or not the hub is running."""
    from broker.upkeep.backup import back_up

    now = Clock().now()
    back_up(settings_of(context).hub.database_url, file, now, replace=force)
    size = file.stat().st_size
    if as_json:
        print_json({"file": str(file), "bytes": size, "taken_at": now.isoformat(timespec="seconds")})
    else:
        say(f"Wrote and checked {file} ({size / 1e6:,.1f} MB). It holds the hub's keys: keep it private.")


def restore(
    context: typer.Context,
    file: File,
    force: Overwrite = False,
    in_force: Annotated[
        InForce | None, typer.Option(help="What to do with alerts in the backup that have not expired.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a stopped hub's database from a backup."""
    from broker.upkeep import restore as restoring

    settings = settings_of(context)
    url, dropped = settings.hub.database_url, in_force is InForce.DROP
    done = restoring.restore(url, file, Clock().now(), local_actor(), force=force, in_force=in_force)
    by_area = [name for name, channel in settings.channels.items() if channel.abilities.area]
    if dropped and done.in_force and by_area:
        note(f"{', '.join(by_area)} may put a dropped warning back on the air. Only a Cancel stops that.")
    if as_json:
        alerts, replaced = [alert.public_id for alert in done.in_force], done.replaced and str(done.replaced)
        print_json({"taken_at": done.taken_at.isoformat(), "in_force": alerts, "replaced": replaced})
        return
    say(f"Restored the hub as it was at {done.taken_at:%Y-%m-%d %H:%M} UTC.")
    for alert in done.in_force:
        say(f"{'Dropped' if dropped else 'Will be sent again'}: {restoring.describe(alert)}")
    if done.replaced:
        say(f"The former database is kept as {done.replaced}.")
    say("Tokens revoked and passwords changed since then are as they were. Check them, and the roster.")


@database.command()
def move(
    context: typer.Context,
    url: Annotated[str, typer.Argument(metavar="URL", help="postgresql://..., env:NAME or file:PATH.")],
    force: Overwrite = False,
    as_json: JsonFlag = False,
) -> None:
    """Copy a stopped hub from SQLite to PostgreSQL, and bar a start on the old file."""
    from broker.channel import Secret
    from broker.upkeep import move as moving

    now = Clock().now()
    moving.move(settings_of(context).hub.database_url, Secret(url).reveal(), now, force=force)
    if as_json:
        print_json({"moved_at": now.isoformat(timespec="seconds")})
    else:
        say("Moved. Now set hub.database to that URL and start the hub. It will not start on the old file.")
