"""The audit log: every event, filtered, a page at a time or as CSV."""

import asyncio
from collections.abc import Iterable, Sequence
from urllib.parse import urlencode

from aiohttp import web

from broker.errors import InputError
from broker.roles import Role
from broker.store.events import DescribedEvent, Kind
from broker.store.relay import alerts
from broker.store.views import audit
from broker.tables.writer import Value
from broker.web.console.downloads import as_csv, saved_as
from broker.web.console.frame import Console, Visit
from broker.web.console.paging import number_or_none, searched

_PAGE = 100
_STRETCHES = 10  # searched for one page, so that a rare kind cannot keep the operator waiting
_BATCH = 2000  # rows of CSV
_HEADER = ("id", "at", "actor", "kind", "alert", "community", "channel", "address", "detail", "attention")
_KINDS = {kind.value: kind.replace("_", " ").capitalize().replace("Cap ", "CAP ") for kind in Kind}
_KINDS[Kind.ROSTER_IMPORTED] = "Roster changed"  # by a file or by hand


class AuditPages:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._database = console.relay.database

    def routes(self) -> list[web.RouteDef]:
        return [
            self._console.get("/audit", self.log, Role.ADMIN),
            self._console.get("/audit/log.csv", self.export, Role.ADMIN),
        ]

    async def log(self, visit: Visit) -> web.Response:
        typed = _typed(visit)
        start = before = number_or_none(visit.request.query.get("before", ""), digits=18)
        rows: list[DescribedEvent] = []
        problem = ""
        try:
            wanted = await self._wanted(typed)
        except InputError as error:
            problem, before = str(error), None
        else:
            for _ in range(_STRETCHES):
                found, before = await self._database.read(audit.earlier, wanted, before, _PAGE - len(rows))
                rows += found
                if before is None or len(rows) == _PAGE:
                    break
        return await visit.page(
            "console/audit.html",
            422 if problem else 200,
            rows=rows,
            typed=typed,
            filters=urlencode({name: value for name, value in typed.items() if value}),
            kinds=_KINDS,
            problem=problem,
            newest=start is None,
            before=before,
        )

    async def export(self, visit: Visit) -> web.StreamResponse:
        wanted = await self._wanted(_typed(visit))
        rows, before = await self._database.read(audit.earlier, wanted, None, _BATCH)
        response = web.StreamResponse(headers=saved_as("audit.csv"))
        await response.prepare(visit.request)
        try:
            await response.write(await asyncio.to_thread(_table, rows))
            while before is not None:
                rows, before = await self._database.read(audit.earlier, wanted, before, _BATCH)
                await response.write((await asyncio.to_thread(_table, rows)).partition(b"\n")[2])
        except Exception:
            if visit.request.transport:
                visit.request.transport.close()  # or a part of the log would pass for the whole
            raise
        return response

    async def _wanted(self, typed: dict[str, str]) -> audit.Filter:
        alert = await self._database.read(alerts.by_public_id, typed["alert"]) if typed["alert"] else None
        if typed["alert"] and alert is None:
            raise InputError(f'There is no alert with the id "{typed["alert"]}".')
        return audit.Filter(
            typed["kind"], typed["actor"], alert.id if alert else None, bool(typed["deliveries"])
        )


def _typed(visit: Visit) -> dict[str, str]:
    return {name: searched(visit.request, name) for name in ("kind", "actor", "alert", "deliveries")}


def _table(rows: Sequence[DescribedEvent]) -> bytes:
    cells: Iterable[list[Value]] = (
        [row.id, row.at.isoformat(timespec="milliseconds"), *(getattr(row, name) for name in _HEADER[2:])]
        for row in rows
    )
    return as_csv(_HEADER, cells)
