"""Observing and scoring any incident, a drill or a real one. It needs the database, but no running hub."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from broker.clock import Clock
from broker.drills import entries, field_sheet, scored
from broker.drills.entries import Batch, Entry
from broker.drills.observe import Basis
from broker.drills.scored import Asked, Format
from broker.drills.worker_process import WorkerProcess
from broker.settings import Settings
from broker.store.engine.database import Database


@dataclass(frozen=True)
class Added:
    entries: int
    notes: Sequence[str]


class Evaluation:
    """`alert_id` is any alert of the incident. Bad input raises InputError, with nothing stored."""

    def __init__(self, settings: Settings, database: Database, clock: Clock) -> None:
        self._database = database
        self._clock = clock
        self._made_with = Basis.of(settings, clock.now())
        self._worker_process = WorkerProcess(database, settings.hub.database_url)

    def _basis(self) -> Basis:
        return self._made_with.at(self._clock.now())

    async def scores(self, alert_id: str, asked: Asked) -> dict[str, Any]:
        return await self._worker_process.read(scored.channel_scores, self._basis(), alert_id, asked)

    async def report(self, alert_id: str, asked: Asked, form: Format = Format.HTML) -> bytes:
        return await self._worker_process.read(scored.report, self._basis(), alert_id, asked, form)

    async def observations(self, alert_id: str) -> bytes:
        """JSON, already encoded, since that too is long work for a large roster."""
        return await self._worker_process.read(_encoded, self._basis(), alert_id)

    async def sheet(self, alert_id: str) -> bytes:
        return await self._worker_process.read(field_sheet.export_sheet, self._basis(), alert_id)

    async def enter(
        self, alert_id: str, given: Sequence[Entry], actor: str, via: str = "by the API"
    ) -> Added:
        batch = await self._worker_process.read(entries.check_entries, self._basis(), alert_id, given, via)
        return await self._append(batch, actor)

    async def import_sheet(
        self,
        alert_id: str,
        data: bytes,
        name: str,
        actor: str,
        *,
        encoding: str | None = None,
        dry_run: bool = False,
    ) -> Added:
        batch = await self._worker_process.read(
            field_sheet.check_sheet, self._basis(), alert_id, data, name, encoding
        )
        return Added(len(batch.rows), batch.notes) if dry_run else await self._append(batch, actor)

    async def _append(self, batch: Batch, actor: str) -> Added:
        await entries.append(self._database, self._clock.now(), actor, batch)
        return Added(len(batch.rows), batch.notes)


def _encoded(connection: sa.Connection, basis: Basis, alert_id: str) -> bytes:
    return json.dumps(entries.listed(connection, basis, alert_id), ensure_ascii=False).encode() + b"\n"
