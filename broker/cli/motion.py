"""`tocsin motion`: warnings that move with the threat, and their replay on a storm's track."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from broker.cli.common import JsonFlag, note, print_json
from broker.cli.roster import EncodingOption
from broker.durations import format_duration, parse_duration
from broker.errors import InputError
from broker.files import writing
from broker.scoring.lead_time.modes import Mode
from broker.tables.times import DateOrder

if TYPE_CHECKING:
    from broker.scoring.lead_time.measures import Measures
    from broker.scoring.lead_time.track import Track

app = typer.Typer(no_args_is_help=True, help="Warnings that move with the threat.")

_MINUTE, _LONGEST = timedelta(minutes=1), timedelta(hours=6)
_DEFINITIONS = {
    "probability_of_detection": "the share of the tornado's one-minute positions that were under a warning "
    "when it was there",
    "false_alarm_ratio": "the share of warnings, each with its Updates, that never held the tornado "
    "while in force",
}


def _minutes(option: str, written: str) -> int:
    try:
        period = parse_duration(written)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=option) from None
    if period % _MINUTE or not _MINUTE <= period <= _LONGEST:
        allowed = f"it must be whole minutes, from 1m to {format_duration(_LONGEST)}"
        raise typer.BadParameter(allowed, param_hint=option)
    return period // _MINUTE


@app.command()
def replay(
    file: Annotated[
        Path, typer.Argument(metavar="TRACK", help="A table with time, latitude, longitude and tornado.")
    ],
    mode: Annotated[Mode | None, typer.Option(help="One way of warning; else both are compared.")] = None,
    duration: Annotated[str, typer.Option(metavar="TIME", help="How far ahead a warning looks.")] = "30m",
    reissue: Annotated[str, typer.Option(metavar="TIME", help="The time between static warnings.")] = "30m",
    warnings: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Score these CAP warnings too.")
    ] = None,
    event: Annotated[
        str | None, typer.Option(metavar="WORDS", help="Of --warnings, only those whose event has these.")
    ] = None,
    chart: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw lead time along the track, as .svg or .html.")
    ] = None,
    dates: Annotated[DateOrder | None, typer.Option(help="The order of day and month in 03/04/2024.")] = None,
    encoding: EncodingOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare static and moving warnings on a storm's track. It needs no hub, and nothing is sent."""
    from broker.scoring.lead_time.issued import read_warnings
    from broker.scoring.lead_time.measures import measure
    from broker.scoring.lead_time.replay import replayed
    from broker.scoring.lead_time.track import read_track

    periods = _minutes("--duration", duration), _minutes("--reissue", reissue)
    if event is not None and warnings is None:
        raise InputError("--event chooses among real warnings; give --warnings FOLDER too")
    if chart and chart.suffix.lower() not in (".svg", ".html"):
        raise InputError(f"{chart}: name a chart that ends in .svg or .html")
    track, notes = read_track(file, dates, encoding)
    results: dict[str, Measures] = {}
    if warnings:
        spells, left_out = read_warnings(warnings, track, event)
        notes += left_out
        results["issued"] = measure(track, spells)
    for each in [mode] if mode else Mode:
        results[each.value] = measure(track, replayed(track, each, *periods))
    for remark in notes:
        note(f"note: {remark}")
    if chart:
        _draw(chart, track, results)
    figures = {name: _figures(measures) for name, measures in results.items()}
    if not as_json:
        from broker.cli import motion_screens, screens

        screens.console().print(motion_screens.comparison(figures))
    elif warnings:
        print_json(figures.pop("issued") | figures)
    else:
        print_json(figures[mode] if mode else figures)


def _figures(measures: "Measures") -> dict[str, Any]:
    def rounded(values: Mapping[str, float | None]) -> dict[str, float | None]:
        return {key: None if value is None else round(value, 2) for key, value in values.items()}

    return {
        "lead_time": rounded(asdict(measures.lead_time)),
        "departure_time": rounded(asdict(measures.departure_time)),
        "false_alarm_time": rounded(asdict(measures.false_alarms)),
        "positions": {"total": len(measures.warned), "warned": sum(measures.warned)},
        "warnings": {"total": measures.warnings, "verified": measures.verified},
        "probability_of_detection": measures.probability_of_detection,
        "false_alarm_ratio": measures.false_alarm_ratio,
        "definitions": _DEFINITIONS,
    }


def _draw(path: Path, track: "Track", results: Mapping[str, "Measures"]) -> None:
    from broker.scoring.lead_time.chart import lead_time_chart

    drawing = lead_time_chart(track, results)
    if path.suffix.lower() == ".html":
        drawing = f'<!doctype html><html lang="en"><meta charset="utf-8"><title>Lead time</title>\n{drawing}'
    with writing(path):
        path.write_text(drawing, encoding="utf-8")
