"""`tocsin init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from broker.cli.common import SETTINGS_FILE, JsonFlag, print_json, say
from broker.clock import Clock
from broker.errors import InputError
from broker.shipped import shipped

_FILES = (SETTINGS_FILE, "roster.csv", "drill.xml")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    as_json: JsonFlag = False,
) -> None:
    """Write commented settings, an example roster and a drill to try."""
    from broker.cap.write import format_time

    if present := [name for name in _FILES if (folder / name).exists()]:
        raise InputError(f"{folder / present[0]} exists already; nothing was written. Choose another folder.")
    now = format_time(Clock().now().replace(microsecond=0))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            example = shipped(f"config/{name}").read_text(encoding="utf-8")
            (folder / name).write_text(example.replace("{now}", now), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
    if as_json:
        print_json({"files": [str(folder / name) for name in _FILES]})
        return
    say(
        f"Wrote {', '.join(_FILES)} in {folder}. To try them:\n\n"
        f"  cd {shlex.quote(str(folder))}\n"
        "  tocsin roster import roster.csv\n"
        "  tocsin roster links      # open one in a browser once the hub is running\n"
        "  tocsin user create chief --role admin\n"
        "  tocsin serve\n"
        "  tocsin send drill.xml    # from another terminal"
    )
