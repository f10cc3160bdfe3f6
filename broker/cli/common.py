"""What commands share: finding the settings, opening the database, and printing."""

import getpass
import json
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from broker.errors import InputError
from broker.files import read_bytes

if TYPE_CHECKING:
    from broker.cap.model import Alert
    from broker.settings import Settings
    from broker.store.engine.database import Database

SETTINGS_FILE = "tocsin.toml"

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


def has_settings(context: typer.Context) -> bool:
    return context.find_root().obj is not None or Path(SETTINGS_FILE).exists()


def settings_of(context: typer.Context) -> "Settings":
    from broker.settings import load_settings

    if not has_settings(context):
        raise InputError(
            f"there is no {SETTINGS_FILE} here; name one with --config or TOCSIN_CONFIG, "
            "or make one with: tocsin init DIR"
        )
    return load_settings(context.find_root().obj or Path(SETTINGS_FILE))


@contextmanager
def database_of(settings: "Settings") -> Iterator["Database"]:
    from broker.store.engine.database import Database

    with closing(Database(settings.hub.database_url)) as database:
        yield database


def read_alert_file(path: Path) -> tuple["Alert", bytes]:
    from broker.cap.read import read_alert

    cap = read_bytes(path)
    reading = read_alert(cap)
    if reading.alert is None or not reading.accepted:
        errors = (finding for finding in reading.findings if finding.level == "error")
        raise InputError(*(f"{path} line {error.line}: {error.message}" for error in errors))
    return reading.alert, cap


def local_actor() -> str:
    """Who is at the keyboard, for the event log."""
    try:
        return f"user:{getpass.getuser()}"
    except (KeyError, OSError):
        return f"user:{os.getuid()}"


def print_json(value: Any) -> None:
    print(json.dumps(value, ensure_ascii=False, indent=2))


def printable(text: str) -> str:
    """Users' text without the control characters by which it could drive a terminal."""
    return "".join(c if c == "\n" or unicodedata.category(c) != "Cc" else " " for c in text)


def say(text: str) -> None:
    """A line of the result, on standard output."""
    print(printable(text), flush=True)


def note(text: str) -> None:
    """A line of progress or warning, on standard error."""
    print(printable(text), file=sys.stderr, flush=True)
