"""`tocsin motion start`, `adopt`, `correct`, `cancel` and `list`: moving warnings on a running hub."""

import json
from datetime import datetime
from typing import Annotated, Any
from urllib.parse import quote

import typer

from broker.cli.client import Client, TokenOption, UrlOption, connect
from broker.cli.common import JsonFlag, note, print_json, say
from broker.cli.motion import app
from broker.errors import InputError

__all__ = ["app"]

_PATH = "/api/v1/motions"

Tracking = Annotated[str, typer.Argument(metavar="TRACKING", help="As `tocsin motion list` shows it.")]
At = Annotated[list[str] | None, typer.Option(metavar="LAT,LON", help="Where it was seen; again for a line.")]
Seen = Annotated[str | None, typer.Option(metavar="TIME", help="When, in ISO 8601 with an offset; else now.")]
Heading = Annotated[float | None, typer.Option(metavar="DEGREES", help="Where it goes: 0 is north, 90 east.")]
Speed = Annotated[float | None, typer.Option(metavar="KM/H")]
Described = Annotated[
    str | None, typer.Option("--motion", metavar="TEXT", help="Or an eventMotionDescription.")
]
Duration = Annotated[str | None, typer.Option(metavar="D", help="How far ahead to warn; at first 30m.")]
Persist = Annotated[
    bool | None, typer.Option("--persist/--no-persist", help="Whether the front keeps moving.")
]
Words = Annotated[list[str] | None, typer.Option(metavar="LANGUAGE=TEXT", help="Once for each language.")]


@app.command()
def start(
    context: typer.Context,
    real: Annotated[bool, typer.Option("--real/--drill", help="One of them must be given.")],
    event: Words = None,
    instruction: Words = None,
    at: At = None,
    seen: Seen = None,
    heading: Heading = None,
    speed: Speed = None,
    described: Described = None,
    duration: Duration = None,
    persist: Persist = None,
    severity: Annotated[str, typer.Option(metavar="NAME", help="Of the core, as in CAP.")] = "Severe",
    certainty: Annotated[str, typer.Option(metavar="NAME", help="Of the core, as in CAP.")] = "Likely",
    graded: Annotated[bool, typer.Option("--graded", help="Add two milder bands around the core.")] = False,
    url: UrlOption = None,
    token: TokenOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Start a warning that moves with its threat."""
    texts: dict[str, dict[str, str]] = {}
    for name, given in (("event", event), ("instruction", instruction)):
        for pair in given or ():
            language, is_pair, text = pair.partition("=")
            if not is_pair:
                raise InputError(f'--{name}: put the language first, as in "en={pair[:40]}"')
            texts.setdefault(language, {})[name] = text
    if not event:
        raise InputError('--event: name the threat, as in "en=Tornado"')
    order = _observation(at, seen, heading, speed, described, duration, persist) | {
        "status": "Actual" if real else "Exercise",
        "texts": texts,
        "severity": severity.capitalize(),
        "certainty": certainty.capitalize(),
        "bands": "usual" if graded else [],
    }
    _decide(connect(context, url, token), "", order, "is moving", as_json)


@app.command()
def adopt(
    context: typer.Context,
    alert: Annotated[str, typer.Argument(metavar="ID", help="An alert with an eventMotionDescription.")],
    persist: Annotated[
        bool, typer.Option("--persist", help="Extend it beyond its own area and time.")
    ] = False,
    duration: Duration = None,
    url: UrlOption = None,
    token: TokenOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Move an alert that the hub has already."""
    order = {"alert": alert, "persist": persist, "duration": duration}
    _decide(connect(context, url, token), "/from-alert", order, "is moving", as_json)


@app.command()
def correct(
    context: typer.Context,
    tracking: Tracking,
    at: At = None,
    seen: Seen = None,
    heading: Heading = None,
    speed: Speed = None,
    described: Described = None,
    duration: Duration = None,
    persist: Persist = None,
    url: UrlOption = None,
    token: TokenOption = None,
    as_json: JsonFlag = False,
    confirm_turn: Annotated[
        bool, typer.Option("--confirm-turn", help="It has really turned by over 90 degrees.")
    ] = False,
) -> None:
    """Give an observed position, or turn persist on or off. With no option, renew persist."""
    order = _observation(at, seen, heading, speed, described, duration, persist)
    if confirm_turn:
        order["confirm_turn"] = True
    _decide(
        connect(context, url, token), f"/{quote(tracking, '')}/corrections", order, "is corrected", as_json
    )


@app.command()
def cancel(
    context: typer.Context,
    tracking: Tracking,
    why: Annotated[str, typer.Option("--note", metavar="TEXT", help="Why; guardians see it.")] = "",
    url: UrlOption = None,
    token: TokenOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Cancel a moving warning wherever it has gone."""
    _decide(
        connect(context, url, token), f"/{quote(tracking, '')}/cancel", {"note": why}, "is cancelled", as_json
    )


@app.command("list")
def listed(
    context: typer.Context, url: UrlOption = None, token: TokenOption = None, as_json: JsonFlag = False
) -> None:
    """Show the warnings that are moving, and the latest that were."""
    from broker.cli import screens

    items = connect(context, url, token).get(_PATH)["items"]
    if as_json:
        print_json(items)
    elif not items:
        note("There has been no moving warning.")
    else:
        rows = [
            (
                one["tracking"],
                one["event"] if one["status"] == "Actual" else f"DRILL {one['event']}",
                one["state"],
                f"{one['speed_kmh']:.0f} km/h to {one['heading']:.0f}°",
                _clock_time(one["observed_at"]),
                _clock_time(one["persist_lapses_at"]) if one["persist"] else "off",
            )
            for one in items
        ]
        screens.console().print(
            screens.table(("Tracking", "Event", "State", "Motion", "Seen", "Persist until"), rows)
        )


def _clock_time(time: str) -> str:
    return datetime.fromisoformat(time).astimezone().strftime("%H:%M")


def _observation(
    at: list[str] | None,
    seen: str | None,
    heading: float | None,
    speed: float | None,
    described: str | None,
    duration: str | None,
    persist: bool | None,
) -> dict[str, Any]:
    positions = []
    for pair in at or ():
        try:
            north, east = map(float, pair.split(","))
        except ValueError:
            raise InputError(f'--at: "{pair}" is not a position such as 7.41,81.83') from None
        positions.append((north, east))
    return {
        "positions": positions,
        "observed_at": seen,
        "heading": heading,
        "speed_kmh": speed,
        "motion": described,
        "duration": duration,
        "persist": persist,
    }


def _decide(client: Client, path: str, order: dict[str, Any], done: str, as_json: bool) -> None:
    status, answer = client.request(_PATH + path, json.dumps(order).encode(), "application/json")
    if status not in (201, 202):
        raise InputError(answer.get("detail", f"the hub answered {status}"))
    if as_json:
        print_json(answer)
        return
    for finding in answer["findings"]:
        if finding["level"] != "info":
            note(finding["message"])
    if status == 202:
        say(f"NOT sent yet: {answer['tracking']} awaits approval, as draft {answer['draft']}.")
    else:
        say(f"{answer['tracking']} {done}. Watch it with: tocsin status {answer['id']}")
