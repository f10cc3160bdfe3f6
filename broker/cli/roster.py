"""`tocsin roster`: the communities, guardians and devices that the hub warns."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from broker.cli.common import JsonFlag, database_of, local_actor, note, print_json, say, settings_of
from broker.cli.progress import working
from broker.errors import SHOWN_PROBLEMS

if TYPE_CHECKING:
    from collections.abc import Sequence

    from broker.tables.writer import Value

app = typer.Typer(no_args_is_help=True, help="Import and export communities, guardians and devices.")

EncodingOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The code page of a CSV that is not Unicode, as cp1252.")
]
OutputOption = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the CSV here.")
]


@app.command("import")
def import_(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="CSV, .xlsx or .ods, with a row for each device.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check and report, but change nothing.")] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Make the roster just this file, retiring everything else.")
    ] = False,
    encoding: EncodingOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Add to the roster and update it from a table: all of it, or nothing."""
    from broker.roster.changes import counted
    from broker.roster.load import import_roster

    settings = settings_of(context)
    with working(f"Importing {file.name}"), database_of(settings) as database:
        report = import_roster(
            database, settings, file, actor=local_actor(), dry_run=dry_run, replace=replace, encoding=encoding
        )
    for remark in report.notes[:SHOWN_PROBLEMS]:
        note(f"note: {remark}")
    if len(report.notes) > SHOWN_PROBLEMS:
        note(f"... and {len(report.notes) - SHOWN_PROBLEMS} more notes; --json lists them all")
    if as_json:
        print_json(asdict(report) | {"changed": report.changed, "dry_run": dry_run})
        return
    say(
        f"{file}: {counted(report.communities, 'community', 'communities')}, "
        f"{counted(report.guardians, 'guardian')}, {counted(report.devices, 'device')}"
    )
    say(report.summary if report.changed else "The roster already holds all of this.")
    if dry_run:
        say("This was a dry run, so nothing was changed.")


@app.command()
def export(context: typer.Context, output: OutputOption = None, as_json: JsonFlag = False) -> None:
    """Write the roster as CSV that imports back unchanged."""
    from broker.roster.export import HEADER, roster_rows

    _refuse_both(output, as_json)
    with database_of(settings_of(context)) as database, database.reading() as connection:
        rows = roster_rows(connection)
    _put(HEADER, rows, output, as_json)


@app.command()
def links(context: typer.Context, output: OutputOption = None, as_json: JsonFlag = False) -> None:
    """List the private link of each device that has one. Give each only to its guardian."""
    from broker.relay.messages.links import device_link
    from broker.roster.export import roster_rows
    from broker.store.key_values import hub_key

    _refuse_both(output, as_json)
    settings = settings_of(context)
    with database_of(settings) as database:
        with database.writing() as connection:
            key = hub_key(connection)
        with database.reading() as connection:
            devices = [row for row in roster_rows(connection) if row["channel"] in settings.channels]
    shown = ("community", "guardian", "channel", "address")
    rows = [
        {name: device[name] for name in shown} | {"link": link}
        for device in devices
        if (link := device_link(settings, key, str(device["channel"]), str(device["address"])))
    ]
    if not rows:
        note("No device in the roster is on a channel that has links.")
    _put((*shown, "link"), rows, output, as_json)


def _refuse_both(output: Path | None, as_json: bool) -> None:
    if output and as_json:
        raise typer.BadParameter("--output writes CSV, and --json prints; give one of them")


def _put(header: "Sequence[str]", rows: "list[dict[str, Value]]", output: Path | None, as_json: bool) -> None:
    from broker.tables.writer import save_table, write_table

    cells = (list(row.values()) for row in rows)
    if as_json:
        print_json(rows)
    elif output:
        save_table(output, header, cells)
    else:
        write_table(sys.stdout, header, cells)
