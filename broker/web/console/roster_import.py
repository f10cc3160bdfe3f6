"""Importing a roster's file: a preview, and then that very file.

The preview's form carries the file back. So any node can apply it, and no alert waits while it is stored.
"""

import asyncio
import base64
import hashlib
import io
import re
import zlib
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

from aiohttp import web

from broker.errors import InputError
from broker.roles import Role
from broker.roster.changes import Changes, changes_for
from broker.roster.differences import Difference, differences
from broker.roster.edit import ChangedMeanwhile
from broker.roster.load import store_roster
from broker.roster.model import Roster
from broker.roster.outside import boundary_notes
from broker.roster.reading import read_roster_stream
from broker.roster.stored import stored_roster
from broker.store.roster import roster as store
from broker.store.rows import storable
from broker.web.console.downloads import as_csv, download
from broker.web.console.frame import Console, Visit
from broker.web.problems import Problem

_LARGEST_FILE = 30_000_000  # bytes; in base64 it must still fit a form
_OUTDATED = "The roster has changed since that preview, so nothing was imported. This one is up to date."
_SHOWN = 200  # lines of each list; the download has them all


@dataclass(frozen=True)
class Upload:
    name: str
    data: bytes
    encoding: str
    replace: bool


@dataclass
class Preview:
    roster: Roster | None = None  # None if there are problems
    changes: Changes = field(default_factory=Changes)
    seal: str = ""  # of the file, the choices and the stored roster that it was compared with
    lines: list[Difference] = field(default_factory=list)  # problems and notes too
    revision: bytes = b""  # of the stored roster


class RosterImport:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._relay = console.relay
        self._turn = asyncio.Lock()  # the work competes with the relay for the interpreter

    def routes(self) -> list[web.RouteDef]:
        return [
            self._console.get("/roster/import", self.choose, Role.ADMIN),
            self._console.post("/roster/import", self.receive, Role.ADMIN),
        ]

    async def choose(self, visit: Visit, problem: str = "") -> web.Response:
        return await visit.page(
            "console/roster_import.html",
            422 if problem else 200,
            problem=problem,
            encoding=visit.text("encoding"),
            replace=visit.text("mode") == "replace",
        )

    async def receive(self, visit: Visit) -> web.Response:
        async with self._turn:
            try:
                upload = await asyncio.to_thread(_upload, visit)
            except InputError as error:
                return await self.choose(visit, str(error))
            preview = await asyncio.to_thread(self._preview, upload)
            asked, refusal = visit.text("do"), ""
            if asked == "list":
                return download(
                    "preview.csv", await asyncio.to_thread(as_csv, Difference._fields, preview.lines)
                )
            if asked == "apply" and preview.roster:
                refusal = _refusal(visit, preview)
                if not refusal:
                    try:
                        return await self._apply(visit, preview.roster, upload.replace, preview.revision)
                    except ChangedMeanwhile:
                        preview, refusal = await asyncio.to_thread(self._preview, upload), _OUTDATED
            packed = await asyncio.to_thread(lambda: base64.b64encode(zlib.compress(upload.data)).decode())
        kinds = ("problem", "note", "removed", "changed", "added")
        return await visit.page(
            "console/roster_preview.html",
            422 if preview.roster is None else 409 if refusal else 200,
            upload=upload,
            packed=packed,
            preview=preview,
            lines={kind: [line for line in preview.lines if line.change == kind] for kind in kinds},
            refusal=refusal,
            shown=_SHOWN,
        )

    async def _apply(self, visit: Visit, roster: Roster, replace: bool, revision: bytes) -> web.Response:
        relay = self._relay
        report = await asyncio.to_thread(
            store_roster,
            relay.database,
            relay.settings,
            roster,
            actor=visit.person.actor,
            replace=replace,
            clock=relay.clock,
            revision=revision,
        )
        return visit.redirect("/roster", f"Imported {roster.source} ({report.summary}).")

    def _preview(self, upload: Upload) -> Preview:
        settings = self._relay.settings
        broadcast = {name for name, channel in settings.channels.items() if channel.abilities.broadcast}
        try:
            roster = read_roster_stream(
                io.BytesIO(upload.data), upload.name, settings, encoding=upload.encoding or None
            )
            with self._relay.database.reading() as connection:
                revision, stored = store.revision(connection), stored_roster(connection)
                outside = [roster.at(*note) for note in boundary_notes(connection, roster.communities)]
            changes = changes_for(roster, stored, broadcast=broadcast, replacing=upload.replace)
        except InputError as error:
            return Preview(lines=[_remark("problem", upload, problem) for problem in error.problems])
        notes = [_remark("note", upload, note) for note in changes.notes + roster.notes + outside]
        seal = hashlib.sha256(repr((revision, upload.encoding, upload.replace)).encode() + upload.data)
        return Preview(
            roster, changes, seal.hexdigest(), [*notes, *differences(changes, stored)], revision or b""
        )


def _refusal(visit: Visit, preview: Preview) -> str:
    if visit.text("seal") != preview.seal:
        return _OUTDATED
    if (preview.changes.retired_communities or preview.changes.retired_devices) and not visit.text("sure"):
        return "Nothing was imported. Tick the box to confirm what is to be removed."
    return ""


def _upload(visit: Visit) -> Upload:
    file = visit.form.get("file")
    if isinstance(file, web.FileField):
        name, data = file.filename, file.file.read(_LARGEST_FILE + 1)
    elif packed := visit.text("packed"):
        name, data = visit.text("name"), _unpacked(packed)
    else:
        raise InputError("Choose a file.")
    if len(data) > _LARGEST_FILE:
        raise InputError(f"The file is over {_LARGEST_FILE // 10**6} MB. Use `tocsin roster import` for it.")
    name = " ".join(PureWindowsPath(storable(name)).name.split())[:100] or "the file"
    return Upload(name, data, visit.text("encoding"), visit.text("mode") == "replace")


def _unpacked(packed: str) -> bytes:
    unpacker = zlib.decompressobj()
    try:
        data = unpacker.decompress(base64.b64decode(packed), _LARGEST_FILE + 1)
    except (ValueError, zlib.error):
        data = b""
    if not unpacker.eof:
        raise Problem(400, "The file did not come back whole from its preview. Upload it again.")
    return data


def _remark(kind: str, upload: Upload, sentence: str) -> Difference:
    """Parts the row from the sentence, and names this page's controls in place of the command's flags."""
    rest = sentence.removeprefix(upload.name)
    place = re.match(r"(?: row (\d+))?: ", rest)
    words = rest[place.end() :] if place else sentence
    words = words.replace("--replace", "replacing the roster").replace("with --encoding", 'under "Code page"')
    return Difference(kind, int(place[1]) if place and place[1] else None, "", "", words)
