"""`tocsin capacity`: whether radio sites, and the hub's own channels, can carry the load."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from broker.cli.common import JsonFlag, database_of, note, print_json, read_alert_file, say, settings_of
from broker.cli.progress import working
from broker.cli.roster import EncodingOption
from broker.durations import parse_duration
from broker.errors import SHOWN_PROBLEMS, InputError, suggest
from broker.files import writing
from broker.scoring.capacity.erlang import Target, channels_needed, late_probability
from broker.scoring.capacity.sharing import best_splits
from broker.tables.times import DateOrder

if TYPE_CHECKING:
    from broker.scoring.capacity.sites import Grade

app = typer.Typer(no_args_is_help=True, help="Grade radio sites, and estimate the time to warn everyone.")

_MOST = 1_000_000


def _fraction(value: float) -> float:
    if not 0 < value < 1:
        raise typer.BadParameter("it must be a fraction between 0 and 1; 2% is 0.02")
    return value


def _amount(value: float) -> float:
    if not 0 <= value <= _MOST:
        raise typer.BadParameter(f"it must be from 0 to {_MOST:,}")
    return value


def _period(written: str) -> timedelta:
    try:
        period = parse_duration(written)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if not period:
        raise typer.BadParameter("it must be longer than zero")
    return period


SitesFile = Annotated[Path, typer.Argument(help="A table with site, channels and air_seconds.")]
Late = Annotated[float, typer.Option(callback=_fraction, help="The share of calls that may be late.")]
Wait = Annotated[float, typer.Option(callback=_amount, help="A call is late after this many call lengths.")]
Chart = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the operating region here, as SVG.")]
Erlangs = Annotated[float, typer.Argument(callback=_amount, help="A busy hour's air seconds over 3600.")]


@app.command()
def sites(
    file: SitesFile,
    late: Late = Target.late,
    wait: Wait = Target.wait,
    chart: Chart = None,
    encoding: EncodingOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Give each site's grade of service, and the channels that it needs."""
    from broker.scoring.capacity.sites import grade, read_sites

    found, notes = read_sites(file, encoding)
    target = Target(late, wait)
    grades = [grade(site, target) for site in found]
    _draw(chart, grades, target)
    _show("grades", {"target": asdict(target), "sites": list(map(asdict, grades))}, notes, as_json)


@app.command()
def calls(
    file: Annotated[Path, typer.Argument(help="A table with site, start, and seconds or end.")],
    channels: Annotated[
        int | None, typer.Option(min=1, max=_MOST, help="At each site for which the log gives none.")
    ] = None,
    dates: Annotated[DateOrder | None, typer.Option(help="The order of day and month in 03/04/2024.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write a table of sites here.")
    ] = None,
    late: Late = Target.late,
    wait: Wait = Target.wait,
    chart: Chart = None,
    encoding: EncodingOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Grade the sites in a call log, each at its busiest hour."""
    from broker.scoring.capacity.calls import read_calls
    from broker.scoring.capacity.sites import grade
    from broker.tables.writer import save_table

    if output and output.resolve() == file.resolve():
        raise InputError(f"{output}: this is the call log itself; name another file")
    with working(f"Reading {file.name}"):
        logged, notes = read_calls(file, channels, dates, encoding)
    target = Target(late, wait)
    grades = [grade(one.site, target) for one in logged]
    _draw(chart, grades, target)
    if output:
        rows = ((one.site.name, one.site.channels, one.site.air_seconds) for one in logged)
        save_table(output, ("site", "channels", "air_seconds"), rows)
    graded = [
        asdict(its) | {"busy_hour": one.busy_hour.isoformat(), "calls": one.calls}
        for its, one in zip(grades, logged, strict=True)
    ]
    _show("grades", {"target": asdict(target), "sites": graded}, notes, as_json)


@app.command()
def needed(
    erlangs: Erlangs, late: Late = Target.late, wait: Wait = Target.wait, as_json: JsonFlag = False
) -> None:
    """Give the fewest channels that carry a load within the target."""
    channels = channels_needed(erlangs, Target(late, wait))
    share = late_probability(channels, erlangs, wait)
    if as_json:
        print_json({"erlangs": erlangs, "channels_needed": channels, "late_probability": share})
    else:
        say(f"Channels needed for {erlangs:g} erlangs: {channels}. Then {share:.1%} of calls are late.")


@app.command()
def share(
    first: Erlangs,
    second: Erlangs,
    channels: Annotated[int, typer.Option(min=1, max=_MOST, help="What the two sites have between them.")],
    as_json: JsonFlag = False,
) -> None:
    """Split channels between two sites' loads so that the least traffic waits."""
    best, whole = best_splits(channels, (first, second))
    if best is None:
        raise InputError(
            f"--channels: {channels} cannot carry {first + second:g} erlangs, however it is split"
        )
    if as_json:
        print_json({"best": asdict(best), "whole": asdict(whole) if whole else None})
        return
    for title, split in (("Best split", best), ("In whole channels", whole)):
        if split:
            one, other = (round(count, 2) for count in split.channels)
            say(f"{title}: {one:g} and {other:g}, with {split.waiting_erlangs:.3f} erlangs waiting.")
        else:
            say(f"{title}: no split gives each site its load.")


@app.command()
def talkgroup(
    file: SitesFile,
    site: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A site that it spans; repeat it. Else all.")
    ] = None,
    alpha: Annotated[float, typer.Option(callback=_fraction, help="The threshold with no waiting.")] = 0.3,
    encoding: EncodingOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Give how busy a talkgroup may be, at each site and under All-Start and Fast-Start."""
    from broker.scoring.capacity.sites import finite, read_sites
    from broker.scoring.capacity.talkgroups import all_start_wait, fast_start_wait, threshold

    def figures(wait: float) -> dict[str, Any]:
        return {"mean_wait": finite(wait), "threshold": threshold(wait, alpha)}

    found, notes = read_sites(file, encoding)
    names = {one.name for one in found}
    if unknown := [name for name in site or () if name not in names]:
        raise InputError(*(f'{file}: there is no site "{name}"; {suggest(name, names)}' for name in unknown))
    spanned = [one for one in found if not site or one.name in site]
    result = {
        "sites": [{"site": one.name} | figures(fast_start_wait([one])) for one in spanned],
        "fast_start": figures(fast_start_wait(spanned)),
        "all_start": figures(all_start_wait(spanned)),
    }
    _show("talkgroup", result, notes, as_json)


@app.command()
def hub(
    context: typer.Context,
    alert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CAP alert; else the whole roster.")
    ] = None,
    deadline: Annotated[
        timedelta | None, typer.Option(parser=_period, metavar="DURATION", help="Say what this would need.")
    ] = None,
    all_steps: Annotated[bool, typer.Option("--all-steps", help="Count later escalation steps too.")] = False,
    since: Annotated[
        timedelta | None, typer.Option(parser=_period, metavar="DURATION", help="How far back; else 30d.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show each channel's busy hour and waits, and the time to warn everyone. Nothing is sent."""
    from broker.clock import Clock
    from broker.estimates import channel_load
    from broker.estimates.time_to_warn import forecast
    from broker.estimates.traffic import PERIOD, traffic
    from broker.relay.planning.position_cache import PositionCache

    settings = settings_of(context)
    with database_of(settings) as database, database.reading() as connection:
        if alert:
            asked = channel_load.of_alert(
                connection, settings, PositionCache(), *read_alert_file(alert), all_steps
            )
        else:
            asked = channel_load.of_roster(connection, settings, all_steps)
        measured = [
            asdict(one) | {"busy_hour": one.busy_hour and one.busy_hour.isoformat(timespec="milliseconds")}
            for one in traffic(connection, settings, Clock().now() - (since or PERIOD))
        ]
        result = {"traffic": measured, "forecast": asdict(forecast(connection, settings, asked, deadline))}
    _show("hub", result, (), as_json)


def _draw(path: Path | None, grades: Sequence["Grade"], target: Target) -> None:
    from broker.scoring.capacity.chart import operating_region

    if path is None:
        return
    if path.suffix.lower() != ".svg":
        raise InputError(f"{path}: the chart is written as SVG; name a file that ends in .svg")
    with writing(path):
        path.write_text(operating_region(grades, target), encoding="utf-8")


def _show(screen: str, result: dict[str, Any], notes: Sequence[str], as_json: bool) -> None:
    for remark in notes[:SHOWN_PROBLEMS]:
        note(f"note: {remark}")
    if as_json:
        print_json(result)
        return
    from broker.cli import capacity_screens, screens

    screens.console().print(capacity_screens.SCREENS[screen](result))
