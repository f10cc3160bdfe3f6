"""`tocsin drill sheet`, `import` and `report`, which work whether or not the hub is running."""

from collections.abc import Awaitable, Callable
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from broker.cli.common import JsonFlag, database_of, local_actor, note, print_json, say, settings_of
from broker.cli.roster import EncodingOption
from broker.durations import duration_of
from broker.errors import SHOWN_PROBLEMS, InputError
from broker.files import read_bytes, writing

if TYPE_CHECKING:
    from broker.drills.evaluation import Evaluation

T = TypeVar("T")

Incident = Annotated[
    str, typer.Argument(metavar="ID", help="Any alert of the incident, or a drill for its latest run.")
]


def sheet(
    context: typer.Context,
    incident: Incident,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file that ends in .csv.")],
) -> None:
    """Write the pre-filled sheet that evaluators take to the field."""
    if file.suffix.lower() != ".csv":
        raise InputError(f"{file}: the sheet is written as CSV; name a file that ends in .csv")
    _write(file, _with(context, incident, lambda evaluation, alert: evaluation.sheet(alert)))


def import_sheet(
    context: typer.Context,
    incident: Incident,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, .xlsx or .ods.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check it, and store nothing.")] = False,
    encoding: EncodingOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Add what was filled in or changed on a sheet: all of it, or none."""
    data = read_bytes(file)
    added = _with(
        context,
        incident,
        lambda evaluation, alert: evaluation.import_sheet(
            alert, data, file.name, local_actor(), encoding=encoding, dry_run=dry_run
        ),
    )
    for remark in added.notes[:SHOWN_PROBLEMS]:
        note(f"note: {remark}")
    if as_json:
        print_json(asdict(added))
    else:
        say(f"Entries {'that would be ' * dry_run}added: {added.entries}.")


def report(
    context: typer.Context,
    incident: Incident,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Its ending picks .html, .csv or .json.")
    ] = None,
    hazard_duration: Annotated[str | None, typer.Option(metavar="D", help="T; else the drill's own.")] = None,
    benchmark: Annotated[str | None, typer.Option(metavar="D", help='E, or "earlier".')] = None,
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of model and price.")] = None,
    budget: Annotated[float | None, typer.Option(metavar="SUM", help="The most to spend.")] = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL", help="Replay without it; may be repeated.")
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Else the drill's name.")] = None,
    simulated: Annotated[bool, typer.Option("--simulated", help="Mark the results as simulated.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Report on a drill or a real incident: scores, trends and advice."""
    from broker.drills.scored import EARLIER, Asked, Format
    from broker.scoring.catalogue import load_catalogue
    from broker.scoring.prices import read_prices

    if as_json == (file is not None):
        raise typer.BadParameter("give either FILE or --json")
    ending = file.suffix.lower()[1:] if file else Format.JSON
    if ending not in list(Format):
        raise InputError(f"{file}: name a file that ends in .html, .csv or .json")

    def duration(option: str, written: str | None) -> timedelta | None:
        return None if written is None else duration_of(option, written)

    asked = Asked(
        duration("--hazard-duration", hazard_duration),
        EARLIER if benchmark == EARLIER else duration("--benchmark", benchmark),
        title,
        simulated,
        read_prices(prices, load_catalogue(settings_of(context).hub.catalogue)) if prices else None,
        budget,
        without or (),
    )
    body = _with(context, incident, lambda evaluation, alert: evaluation.report(alert, asked, Format(ending)))
    if file:
        _write(file, body)
    else:
        print(body.decode(), end="")


def _with(context: typer.Context, incident: str, work: Callable[["Evaluation", str], Awaitable[T]]) -> T:
    import asyncio

    from broker.clock import Clock
    from broker.drills.evaluation import Evaluation
    from broker.store.drills import drills
    from broker.store.rows import storable

    async def main() -> T:
        latest = await database.read(drills.latest_alert, incident)
        return await work(Evaluation(settings, database, Clock()), latest or storable(incident))

    settings = settings_of(context)
    with database_of(settings) as database:
        return asyncio.run(main())


def _write(file: Path, body: bytes) -> None:
    """A CSV file is never replaced: it may be the only copy of a day in the field."""
    with writing(file), file.open("xb" if file.suffix.lower() == ".csv" else "wb") as stream:
        stream.write(body)
    note(f"Wrote {file}")
