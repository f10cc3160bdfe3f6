"""`tocsin drill`: define, schedule, run and close drills on a running hub."""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from broker.cli import evaluate
from broker.cli.client import Client, TokenOption, UrlOption, connect
from broker.cli.common import JsonFlag, print_json, read_alert_file, say
from broker.errors import InputError

app = typer.Typer(help="Hold drills, record what was observed, and report.", no_args_is_help=True)

Drill = Annotated[str, typer.Argument(metavar="DRILL", help="Its name or id.")]
Zone = Annotated[
    str | None, typer.Option(metavar="NAME", help="A time zone, such as Asia/Colombo; at first, hub.zone.")
]


@app.command()
def define(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="NAME")],
    template: Annotated[Path, typer.Argument(metavar="FILE", help="A CAP alert; it is sent as an Exercise.")],
    hazard_duration: Annotated[str, typer.Option(metavar="D", help="T, such as 90m. The drill closes then.")],
    benchmark: Annotated[str, typer.Option(metavar="D", help='E, or "earlier": from earlier drills.')] = "0s",
    community: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="In place of the alert's area; may be repeated.")
    ] = None,
    announced: Annotated[bool, typer.Option("--announced", help="Tell its communities beforehand.")] = False,
    notice: Annotated[str | None, typer.Option(metavar="D", help="How long beforehand; else 15m.")] = None,
    zone: Zone = None,
    url: UrlOption = None,
    token: TokenOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Define a drill. Nothing is sent until it is run or scheduled."""
    from broker.cap.codes import Findings
    from broker.cap.encoding import to_utf8

    _, cap = read_alert_file(template)
    asked = {
        "name": name,
        "template": to_utf8(cap, Findings(strict=False)).decode(),
        "hazard_duration": hazard_duration,
        "benchmark": benchmark,
        "communities": community or [],
        "announced": announced or notice is not None,
        "notice": notice,
        "zone": zone,
    }
    drill = _post(connect(context, url, token), "/api/v1/drills", asked)
    if as_json:
        print_json(drill)
    else:
        say(f'Defined "{drill["name"]}". Start it with: tocsin drill run {drill["id"]}')


@app.command("list")
def list_drills(
    context: typer.Context, url: UrlOption = None, token: TokenOption = None, as_json: JsonFlag = False
) -> None:
    """List the drills and their runs."""
    from broker.cli import screens

    drills = connect(context, url, token).get("/api/v1/drills")["items"]
    if as_json:
        print_json(drills)
        return
    rows = [
        (drill["name"], drill["id"], "yes" if drill["announced"] else "no", drill["hazard_duration"], *run)
        for drill in drills
        for run in [(_local(r["due_at"]), r["state"], r["alert"], r["detail"]) for r in drill["runs"]]
        or [("", "not run", "", "")]
    ]
    screens.console().print(
        screens.table(("Drill", "Id", "Announced", "T", "Due", "State", "Alert", ""), rows)
    )


@app.command()
def schedule(
    context: typer.Context,
    drill: Drill,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Once, such as 2030-03-01T10:00.")] = None,
    cron: Annotated[str | None, typer.Option(metavar="FIELDS", help='Again and again: "0 10 1 * *".')] = None,
    never: Annotated[bool, typer.Option("--never", help="Remove its schedule.")] = False,
    zone: Zone = None,
    url: UrlOption = None,
    token: TokenOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Set when a drill runs, in place of any earlier schedule."""
    if (at is not None) + (cron is not None) + never != 1:
        raise typer.BadParameter("give one of --at, --cron and --never")
    asked = {"at": at, "cron": cron, "zone": zone}
    found = _post(connect(context, url, token), _path(drill, "schedule"), asked)
    if as_json:
        print_json(found)
    elif found["next_at"]:
        say(f'"{found["name"]}" next runs at {_local(found["next_at"], found["zone"])}.')
    else:
        say(f'"{found["name"]}" has no schedule.')


@app.command()
def run(
    context: typer.Context,
    drill: Drill,
    url: UrlOption = None,
    token: TokenOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a drill now. An announced one tells its communities now, and starts after its notice."""
    begun = _post(connect(context, url, token), _path(drill, "run"), {})
    if as_json:
        print_json(begun)
    elif begun["alert"]:
        say(f"Running as {begun['alert']}. Watch it with: tocsin status {begun['alert']}")
    elif begun["state"] == "planned":
        say(f"It is announced, so it starts after its notice, at {_local(begun['due_at'])}.")
    if begun["state"] == "missed":
        raise InputError(f"The drill was not held: {begun['detail']}.")


@app.command()
def close(
    context: typer.Context,
    drill: Drill,
    url: UrlOption = None,
    token: TokenOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Close a drill before T: this ends its escalation and stops its sirens."""
    closed = _post(connect(context, url, token), _path(drill, "close"), {})
    if as_json:
        print_json(closed)
    elif closed["alert"]:
        say(f"Closed. Get the sheet for the field with: tocsin drill sheet {closed['alert']} sheet.csv")
    else:
        say("Called off before it started.")


app.command()(evaluate.sheet)
app.command("import")(evaluate.import_sheet)
app.command()(evaluate.report)


def _path(drill: str, action: str) -> str:
    return f"/api/v1/drills/{quote(drill, safe='', errors='replace')}/{action}"


def _post(client: Client, path: str, asked: dict[str, Any]) -> Any:
    status, answer = client.request(path, json.dumps(asked).encode(), "application/json")
    if status >= 400:
        raise InputError(answer.get("detail", f"the hub answered {status}"))
    return answer


def _local(time: str, zone: str | None = None) -> str:
    from zoneinfo import ZoneInfo

    return (
        datetime.fromisoformat(time)
        .astimezone(ZoneInfo(zone) if zone else None)
        .strftime("%Y-%m-%d %H:%M %Z")
    )
