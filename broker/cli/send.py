"""`tocsin send`."""

from pathlib import Path
from typing import Annotated

import typer

from broker.cli.client import TokenOption, UrlOption, connect
from broker.cli.common import JsonFlag, note, print_json, say
from broker.files import read_bytes


def send(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CAP alert.")],
    url: UrlOption = None,
    token: TokenOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Issue a CAP alert to a running hub."""
    cap = read_bytes(file)
    status, answer = connect(context, url, token).request("/api/v1/alerts", cap)
    findings = answer.get("findings", [])
    for finding in findings:
        note(f"{file} line {finding['line']}: {finding['level']} {finding['code']}: {finding['message']}")
    if status >= 400 and not findings:
        note(f"{file}: {answer.get('detail', f'the hub answered {status}')}")

    if as_json:
        print_json(answer)
    elif status == 202:
        say(f"NOT SENT YET: it awaits a second person's approval, as draft {answer['draft']}.")
    elif status == 200:
        say(f"The hub already has this alert, as {answer['id']}. Nothing more was sent.")
    elif status == 201 and any(finding["level"] == "error" for finding in findings):
        say(f"Stored as {answer['id']}, but SENT TO NOBODY.")
    elif status == 201:
        say(f"Accepted as {answer['id']}. Watch it with: tocsin status {answer['id']}")
    if status >= 400:
        raise typer.Exit(1)
