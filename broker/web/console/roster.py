"""The roster: searched, read, exported, and changed a community or a device at a time."""

import asyncio
from collections import defaultdict
from functools import wraps
from typing import Any

import sqlalchemy as sa
from aiohttp import web

from broker.errors import InputError
from broker.relay.messages.links import device_link
from broker.roles import Role
from broker.roster.differences import cells_of
from broker.roster.edit import ChangedMeanwhile, Editor, NotInRoster, Record, Saved, record_of, version_of
from broker.roster.export import HEADER, roster_rows
from broker.roster.model import Community, Device
from broker.scoring.catalogue import load_catalogue
from broker.store.roster import roster_lookup
from broker.store.tables.roster import DEVICE_COLUMNS
from broker.web.console.downloads import as_csv, download
from broker.web.console.frame import Console, Page, Visit
from broker.web.console.mistakes import as_sentence, by_field
from broker.web.console.paging import PAGE_SIZE, Paging, number_or_none, searched
from broker.web.problems import Problem

_COMMUNITY = tuple(cells_of(Community("", 0, 0)))
_DEVICE = tuple(cells_of(Device("", "")))


class RosterPages:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._relay = console.relay
        self._database = console.relay.database
        self._models = sorted(load_catalogue(console.relay.settings.hub.catalogue))

    def routes(self) -> list[web.RouteDef]:
        get, post = self._console.get, self._console.post
        one = "/roster/{community:[0-9]+}"
        device = one + "/devices/{device:[0-9]+}"
        forms = {
            "/roster/new": self.community_form,
            f"{one}/edit": self.community_form,
            f"{one}/devices/new": self.device_form,
            device: self.device_form,
        }
        actions = {
            f"{one}/remove": self.remove_community,
            f"{device}/remove": self.remove_device,
            f"{device}/test": self.test_device,
        }
        return [
            get("/roster", self.listing),
            get("/roster/roster.csv", self.export),
            get(one, _or_not_found(self.community)),
            *(get(path, _or_not_found(page), Role.ADMIN) for path, page in forms.items()),
            *(post(path, _or_not_found(page), Role.ADMIN) for path, page in (forms | actions).items()),
        ]

    async def listing(self, visit: Visit) -> web.Response:
        return await visit.page("console/roster.html", **await self._database.read(_listed, visit.request))

    async def export(self, visit: Visit) -> web.Response:
        def table() -> bytes:
            with self._database.reading() as connection:
                return as_csv(HEADER, (list(row.values()) for row in roster_rows(connection)))

        return download("roster.csv", await asyncio.to_thread(table))

    async def community(self, visit: Visit) -> web.Response:
        record = await self._record(visit)
        links = {
            key: device_link(self._relay.settings, self._relay.hub_key, device.channel, device.address)
            for key, device in record.devices.items()
            if visit.person.may(Role.ADMIN)
        }
        return await visit.page(
            "console/roster_community.html",
            record=record,
            facts=cells_of(record.community),
            devices={key: cells_of(device) for key, device in record.devices.items()},
            columns=DEVICE_COLUMNS,
            links=links,
            allied=await self._database.read(roster_lookup.allied_to, record.id),
        )

    async def community_form(self, visit: Visit) -> web.Response:
        record = await self._record(visit) if "community" in visit.request.match_info else None
        form = _Form(visit, _COMMUNITY, record.community if record else None)
        if visit.request.method == "POST":
            save, key = self._editor(visit).save_community, record.id if record else None
            try:
                return _saved(visit, await asyncio.to_thread(save, key, form.typed, visit.text("version")))
            except InputError as error:
                form.refuse(error, otherwise="ally" if "own ally" in str(error) else "community")
        return await form.page("console/roster_edit.html", record=record)

    async def device_form(self, visit: Visit) -> web.Response:
        record = await self._record(visit)
        key = _id(visit, "device") if "device" in visit.request.match_info else None
        form = _Form(visit, _DEVICE, None if key is None else record.device(key))
        if visit.request.method == "POST":
            save, version = self._editor(visit).save_device, visit.text("version")
            try:
                return _saved(visit, await asyncio.to_thread(save, record.id, key, form.typed, version))
            except InputError as error:
                form.refuse(error, otherwise="address")
        return await form.page(
            "console/roster_device.html", record=record, key=key, models=self._models, columns=DEVICE_COLUMNS
        )

    async def remove_community(self, visit: Visit) -> web.Response:
        done = await asyncio.to_thread(self._editor(visit).remove_community, _id(visit, "community"))
        return visit.redirect("/roster", as_sentence(done))

    async def remove_device(self, visit: Visit) -> web.Response:
        key = _id(visit, "community")
        done = await asyncio.to_thread(self._editor(visit).remove_device, key, _id(visit, "device"))
        return visit.redirect(f"/roster/{key}", as_sentence(done))

    async def test_device(self, visit: Visit) -> web.Response:
        device = (await self._record(visit)).device(_id(visit, "device"))
        alert_id = await self._relay.test_device(device.address, device.channel, visit.person.actor)
        return visit.redirect(f"/alerts/{alert_id}", f"A test is on its way to {device.address}.")

    async def _record(self, visit: Visit) -> Record:
        return await self._database.read(record_of, _id(visit, "community"))

    def _editor(self, visit: Visit) -> Editor:
        return Editor(self._database, self._relay.settings, self._relay.clock, visit.person.actor)


class _Form:
    """Holds what is stored until something is typed."""

    def __init__(self, visit: Visit, fields: tuple[str, ...], stored: Community | Device | None) -> None:
        self._visit = visit
        self._stored = cells_of(stored) if stored else dict.fromkeys(fields, "")
        self._latest = version_of(stored) if stored else ""
        posted = visit.request.method == "POST"
        self.typed = {name: visit.text(name) for name in fields} if posted else self._stored
        self._version = visit.text("version") if posted else self._latest
        self._problems: dict[str, str] = {}
        self._status = 200

    def refuse(self, error: InputError, otherwise: str) -> None:
        if isinstance(error, ChangedMeanwhile):
            self._status, self._version = 409, self._latest
            self._problems = {"": f"{error} Check the marked fields, and save again."} | {
                name: f"The roster now has: {value or '(blank)'}"
                for name, value in self._stored.items()
                if value != self.typed[name]
            }
        else:
            self._status, self._problems = 422, by_field(error, self.typed, otherwise)

    async def page(self, template: str, **values: Any) -> web.Response:
        own = {"typed": self.typed, "problems": self._problems, "version": self._version}
        return await self._visit.page(template, self._status, **own | values)


def _or_not_found(page: Page) -> Page:
    @wraps(page)
    async def found(visit: Visit) -> web.StreamResponse:
        try:
            return await page(visit)
        except NotInRoster as error:
            raise Problem(404, str(error)) from None

    return found


def _id(visit: Visit, name: str) -> int:
    return number_or_none(visit.request.match_info[name]) or 0


def _saved(visit: Visit, saved: Saved) -> web.Response:
    notes = (f"Note: {note.removesuffix('.')}" for note in saved.notes)
    return visit.redirect(f"/roster/{saved.community_id}", " ".join(map(as_sentence, ["Saved", *notes])))


def _listed(connection: sa.Connection, request: web.Request) -> dict[str, Any]:
    words = searched(request)
    paging = Paging.of(request, roster_lookup.count(connection, words))
    rows = roster_lookup.by_name(connection, words, paging.skip, PAGE_SIZE)
    devices = defaultdict(list)
    for device in roster_lookup.devices_of(connection, [row.id for row in rows]):
        if not device.retired:
            devices[device.community_id].append(device)
    totals = (roster_lookup.count(connection), roster_lookup.count_devices(connection))
    return {"words": words, "paging": paging, "rows": rows, "devices": devices, "totals": totals}
