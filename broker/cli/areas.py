"""`tocsin areas`: the ground that alerts' geocodes stand for."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from broker.cli.common import JsonFlag, database_of, local_actor, note, print_json, say, settings_of
from broker.cli.progress import working

app = typer.Typer(no_args_is_help=True, help="Import the boundaries that geocodes stand for.")

_MOST_NAMED = 100  # of each kind of community outside the boundaries


@app.command("import")
def import_(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="GeoJSON, with a feature for each area.")],
    scheme: Annotated[str, typer.Option(metavar="NAME", help="The valueName of these geocodes in alerts.")],
    code_field: Annotated[
        str | None, typer.Option(metavar="FIELD", help="The property that holds the code; else the id.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Add boundaries and update them from GeoJSON: all of it, or nothing."""
    from broker.roster.areas import import_areas
    from broker.roster.changes import counted

    with working(f"Importing {file.name}"), database_of(settings_of(context)) as database:
        report = import_areas(database, file, scheme, actor=local_actor(), code_field=code_field)
    for remark in report.notes:
        note(f"note: {remark}")
    nearest = [one for one in report.outside if one.code]
    left = [one for one in report.outside if not one.code]
    for some, how in ((nearest, "in the nearest boundary"), (left, "in no boundary")):
        for one in some[:_MOST_NAMED]:
            note(f"note: {one}")
        if len(some) > _MOST_NAMED:
            note(f"... and {len(some) - _MOST_NAMED} more that count as {how}; --json lists them all")
    if as_json:
        print_json(asdict(report))
    else:
        say(
            f"{file}: {counted(report.areas, 'area')} under {scheme}, {report.changed} added or changed, "
            f"holding {counted(report.communities, 'community', 'communities')} of the roster"
        )
