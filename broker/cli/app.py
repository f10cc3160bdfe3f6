"""The `tocsin` command: gathers the others."""

from importlib.metadata import entry_points, version
from pathlib import Path
from typing import Annotated

import typer

from broker.cli import (
    areas,
    backup,
    capacity,
    cells,
    channels,
    doctor,
    drill,
    init,
    motion_live,
    preview,
    roster,
    score,
    send,
    serve,
    sources,
    status,
    token,
    user,
    validate,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"tocsin {version('tocsin')}")
        raise typer.Exit


def _options(
    context: typer.Context,
    config: Annotated[
        Path | None,
        typer.Option(envvar="TOCSIN_CONFIG", metavar="FILE", help="The settings file; else tocsin.toml."),
    ] = None,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Tocsin carries a CAP alert to every village at risk, and keeps at it until a person answers."""
    context.obj = config


def make_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for command in (init.init, serve.serve, validate.validate, preview.preview, send.send, status.status):
        app.command()(command)
    app.command()(score.score)
    app.command()(sources.sources)
    for upkeep in (doctor.doctor, backup.backup, backup.restore):
        app.command()(upkeep)
    app.add_typer(backup.database, name="database")
    app.add_typer(roster.app, name="roster")
    app.add_typer(areas.app, name="areas")
    app.add_typer(cells.app, name="cells")
    app.add_typer(capacity.app, name="capacity")
    app.add_typer(motion_live.app, name="motion")
    app.add_typer(user.app, name="user")
    app.add_typer(drill.app, name="drill")
    app.add_typer(token.app, name="token")
    app.add_typer(channels.app, name="channels")
    for entry in entry_points(group="tocsin.commands"):
        added = entry.load()
        if isinstance(added, typer.Typer):
            app.add_typer(added, name=entry.name)
        else:
            app.command(entry.name)(added)
    return app
