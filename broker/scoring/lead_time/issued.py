"""When and where a folder's CAP warnings were in force, with their Updates, Cancels and expiry."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from broker.cap.model import Alert, Info, MsgType, Reference, Status
from broker.cap.read import MAX_BYTES, read_alert
from broker.errors import InputError, suggest
from broker.geo.area import Region, region_of
from broker.scoring.lead_time.spells import Spell
from broker.scoring.lead_time.track import Track
from broker.tables.values import quoted

_LIFE = timedelta(hours=24)  # of a warning with no expiry: the hub's default


def read_warnings(folder: Path, track: Track, event: str | None = None) -> tuple[list[Spell], list[str]]:
    """The spells of the warnings that overlap the track in time, and a note on all that was left out."""
    notes: list[str] = []
    files = _read_folder(folder, notes)
    events = {info.event for alert in files for info in alert.infos}
    if event is not None and not any(_is_of(name, event) for name in events):
        raise InputError(f"{folder}: no warning's event has {quoted(event)} in it; {suggest(event, events)}")
    if event is None and len(events) > 1:
        listed = ", ".join(map(quoted, sorted(events)))
        notes.append(f"{folder}: warnings of every event count ({listed}); choose with --event")
    spells: list[Spell] = []
    for number, incident in enumerate(_incidents(list(files))):
        found = [
            Spell(track.minute_of(start), track.minute_of(end), (region,), number)
            for alert in incident
            for start, end, region in _in_force(alert, incident, event, str(files[alert]), notes)
        ]
        if any(spell.end >= 0 and spell.start <= track.last_minute for spell in found):
            spells += found
        elif found:
            notes.append(f"{files[incident[0]]}: left out: it was not in force during the track")
    return spells, notes


def _read_folder(folder: Path, notes: list[str]) -> dict[Alert, Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: this is not a folder; --warnings takes a folder of CAP files")
    found: dict[Reference, tuple[Alert, Path]] = {}
    for path in sorted(folder.rglob("*")):
        if not path.is_file() or any(part.startswith(".") for part in path.relative_to(folder).parts):
            continue
        try:
            alert = _read_file(path)
        except InputError as error:
            notes.append(str(error))
            continue
        earlier, its_path = found.setdefault(alert.key, (alert, path))
        if earlier != alert:
            notes.append(f"{path}: left out: it has the sender, identifier and time of {its_path}")
    if not found:
        raise InputError(f"{folder}: it holds no actual CAP warning", *notes)
    return dict(found.values())


def _read_file(path: Path) -> Alert:
    try:
        with path.open("rb") as file:
            reading = read_alert(file.read(MAX_BYTES + 1))
    except OSError as error:
        raise InputError(f"{path}: left out: cannot be read: {error.strerror}") from None
    if (alert := reading.alert) is None:
        fault = next(finding for finding in reading.findings if finding.level == "error")
        raise InputError(f"{path} line {fault.line}: left out: {fault.message}")
    if alert.status is not Status.ACTUAL or alert.msg_type in (MsgType.ACK, MsgType.ERROR):
        raise InputError(f"{path}: left out: its status is {alert.status} and its type {alert.msg_type}")
    return alert


def _incidents(alerts: Sequence[Alert]) -> list[list[Alert]]:
    """Messages joined by their references, even through one that the folder lacks. Each is in time order."""
    joined: dict[Reference, Reference] = {}

    def root(key: Reference) -> Reference:
        while (parent := joined.setdefault(key, key)) != key:
            joined[key] = joined[parent]
            key = parent
        return key

    for alert in alerts:
        for reference in alert.references if alert.is_follow_up else ():
            if reference.sender == alert.sender:  # nobody else can change a sender's warning
                joined[root(alert.key)] = root(reference)
    incidents: dict[Reference, list[Alert]] = {}
    for alert in sorted(alerts, key=lambda alert: (alert.sent, alert.is_follow_up, len(alert.references))):
        incidents.setdefault(root(alert.key), []).append(alert)
    return list(incidents.values())


def _in_force(
    alert: Alert, incident: Sequence[Alert], event: str | None, name: str, notes: list[str]
) -> Iterator[tuple[datetime, datetime, Region]]:
    if alert.msg_type is MsgType.CANCEL:
        return
    ends = [other.sent for other in incident if _replaces(other, alert)]
    infos = [info for info in alert.infos if info.is_warning and _is_of(info.event, event)]
    # The same area in a second language adds nothing.
    areas = dict.fromkeys(
        (*_life(alert, info, ends), replace(area, description="")) for info in infos for area in info.areas
    )
    regions = [(start, end, region_of(area)) for start, end, area in areas]
    if any(region is None for _, _, region in regions) or not all(info.areas for info in infos):
        notes.append(f"{name}: an area with no polygon or circle was left out")
    yield from ((start, end, region) for start, end, region in regions if region and start < end)


def _replaces(other: Alert, alert: Alert) -> bool:
    """An Update with no `<info>` withdraws nothing."""
    later = other.sent > alert.sent or (other is not alert and alert.key in other.references)
    return later and other.is_follow_up and (other.msg_type is MsgType.CANCEL or bool(other.infos))


def _life(alert: Alert, info: Info, ends: Sequence[datetime]) -> tuple[datetime, datetime]:
    """Nobody was warned before the message was sent, whatever `effective` says."""
    return max(alert.sent, info.effective or alert.sent), min([info.expires or alert.sent + _LIFE, *ends])


def _is_of(name: str, event: str | None) -> bool:
    return event is None or event.casefold() in name.casefold()
