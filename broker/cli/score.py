"""`tocsin score`: scores, advice and a report from a drill sheet, with no hub."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from broker.cli.common import JsonFlag, note, say
from broker.cli.progress import working
from broker.cli.roster import EncodingOption
from broker.durations import duration_of
from broker.errors import SHOWN_PROBLEMS, InputError
from broker.files import writing

if TYPE_CHECKING:
    from collections.abc import Iterable

    from broker.scoring.groups import Group
    from broker.scoring.intervals import Estimate
    from broker.scoring.result import Result


def score(
    sheet: Annotated[Path, typer.Argument(help="CSV, .xlsx or .ods, with a row for each device.")],
    hazard_duration: Annotated[
        str, typer.Option(metavar="D", help="T, from the hazard's start to its impact, such as 90m.")
    ],
    benchmark: Annotated[
        str, typer.Option(metavar="D", help='E, the time that scores full marks, or "earlier".')
    ] = "0",
    catalogue: Annotated[Path | None, typer.Option(metavar="FILE", help="Device models of your own.")] = None,
    earlier: Annotated[
        list[Path] | None, typer.Option(metavar="SHEET", help="An earlier drill; repeat it, oldest first.")
    ] = None,
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of model and price.")] = None,
    budget: Annotated[float | None, typer.Option(metavar="SUM", help="The most to spend.")] = None,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="CHANNEL", help="Replay without this channel; may be repeated."),
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the HTML report here.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every score here as CSV.")] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Else the sheet's name.")] = None,
    simulated: Annotated[bool, typer.Option("--simulated", help="Mark the results as simulated.")] = False,
    encoding: EncodingOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Score a drill sheet: which devices can be trusted, and what to get next."""
    from broker.scoring.catalogue import load_catalogue
    from broker.scoring.drill import Drill
    from broker.scoring.prices import read_prices
    from broker.scoring.report import data
    from broker.scoring.result import assess
    from broker.scoring.sheet import read_sheet
    from broker.scoring.trends import benchmark_from

    duration = duration_of("--hazard-duration", hazard_duration)
    if not duration:
        raise InputError("--hazard-duration: T must be more than 0, such as 90m")
    _refuse_overwriting([sheet, catalogue, prices, *(earlier or ())], [report, csv])
    models = load_catalogue(catalogue)
    drills = []
    for path in (*(earlier or ()), sheet):
        with working(f"Reading {path.name}"):
            read = read_sheet(path, models, encoding=encoding)
        for remark in read.notes[:SHOWN_PROBLEMS]:
            note(f"note: {remark}")
        drills.append(Drill(path.stem, duration, read.communities, read.observations, simulated=simulated))
    e = benchmark_from(drills[:-1]) if benchmark == "earlier" else duration_of("--benchmark", benchmark)
    if e is None:
        raise InputError("--benchmark earlier needs an --earlier sheet in which some plan started in time")
    with working("Scoring"):
        result = assess(
            replace(drills[-1], title=title or sheet.stem, benchmark=e),
            models,
            earlier=[replace(drill, benchmark=e) for drill in drills[:-1]],
            prices=read_prices(prices, models) if prices else None,
            budget=budget,
            without=without or (),
        )
        _save(result, report, csv)
    if as_json:
        # Not indented: only then does Python use its fast encoder, and a sheet may have many rows.
        print(json.dumps(data.as_json(result), ensure_ascii=False))
    else:
        _show(result)


def _refuse_overwriting(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    """A field sheet may be the only copy."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: this command already uses that file; write to another")
        taken.add(path.resolve())


def _save(result: "Result", report: Path | None, csv: Path | None) -> None:
    if csv:
        from broker.scoring.report.table import HEADER, rows
        from broker.tables.writer import save_table

        save_table(csv, HEADER, rows(result))
        note(f"Wrote {csv}")
    if report:
        from broker.scoring.report.page import as_html

        with writing(report):
            report.write_text(as_html(result), encoding="utf-8", errors="replace")
        note(f"Wrote {report}")


def _show(result: "Result") -> None:
    from broker.scoring.report import words

    say(("SIMULATED. " if result.drill.simulated else "") + words.headline(result))
    for finding in words.findings(result):
        say(f"- {finding}")
    _table(
        "Combination", ((words.combination(ranked.models), ranked.group) for ranked in result.combinations)
    )
    _table("Channel", result.channels.items())
    say("")
    for name, group in result.channels.items():
        if group.parts.get("acknowledgment") == 0:
            say(f"G is 0 for {name} on its own, because its devices cannot acknowledge.")
    for caution in words.cautions(result):
        say(caution)
    say("--report FILE gives the advice for each community, and the arithmetic.")


def _table(heading: str, groups: "Iterable[tuple[str, Group[Any]]]") -> None:
    lines = [(heading, "n", "unobserved", "R (95% interval)", "G (95% interval)")]
    lines += [(name, str(g.n), str(g.unobserved), _figure(g.r), _figure(g.g)) for name, g in groups]
    width = max(len(line[0]) for line in lines)
    say("")
    for name, n, unobserved, r, g in lines:
        say(f"{name:{width}}  {n:>6}  {unobserved:>10}  {r:19}  {g}")


def _figure(found: "Estimate | None") -> str:
    return f"{found.mean:.2f} ({found.low:.2f} to {found.high:.2f})" if found else "-"
