"""`tocsin validate`: checks CAP files, with no hub and no settings."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from broker.cli.common import JsonFlag, print_json, say

if TYPE_CHECKING:
    from broker.cap.read import Reading


def validate(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="CAP 1.0, 1.1 or 1.2 messages.")],
    strict: Annotated[bool, typer.Option("--strict", help="Refuse on any breach of the standard.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check CAP messages. Exits with 1 if any is refused."""
    entries = []
    for file in files:
        # A name that is not UTF-8 reaches Python as text that cannot be printed.
        entries.append(_entry(file.encode(errors="replace").decode(), _read(Path(file), strict)))
        if not as_json:
            _show(entries[-1])
    refused = sum(not entry["accepted"] for entry in entries)
    if as_json:
        print_json(entries)
    elif len(entries) > 1:
        say(f"{len(entries) - refused} accepted, {refused} refused")
    if refused:
        raise typer.Exit(1)


def _read(path: Path, strict: bool) -> "Reading":
    from broker.cap.findings import Finding, Level
    from broker.cap.read import MAX_BYTES, Reading, read_alert
    from broker.clock import Clock

    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        finding = Finding(Level.ERROR, "unreadable-file", 1, f"the file cannot be read: {error.strerror}")
        return Reading(None, (finding,), None)
    return read_alert(data, strict=strict, now=Clock().now())


def _entry(file: str, reading: "Reading") -> dict[str, Any]:
    alert = reading.alert
    return {
        "file": file,
        "accepted": reading.accepted,
        "version": reading.version,
        "identifier": alert.identifier if alert else reading.written("identifier"),
        "status": alert.status if alert else reading.written("status"),
        "msg_type": alert.msg_type if alert else reading.written("msgType"),
        "findings": [asdict(finding) for finding in reading.findings],
    }


def _show(entry: dict[str, Any]) -> None:
    if entry["accepted"]:
        title = "CAP {version} {status} {msg_type} {identifier}".format_map(entry).replace("\n", " ")
        say(f"{entry['file']}: accepted: {title}")
    else:
        say(f"{entry['file']}: refused")
    for finding in entry["findings"]:
        say("  line {line}: {level}: {message} [{code}]".format_map(finding))
