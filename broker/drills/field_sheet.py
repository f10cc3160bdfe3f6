"""The pre-filled sheet that evaluators take to the field and bring back.

Each row's key records what its cells held when exported. Only a cell that someone changed becomes an entry,
so an old sheet cannot undo a late answer or a colleague's correction.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from hashlib import blake2s
from typing import Any

import sqlalchemy as sa

from broker.drills.entries import Batch, Subjects
from broker.drills.facts import FACTS, Subject, cell, one_line
from broker.drills.observe import Basis, Observed, observe
from broker.scoring import sheet
from broker.store.relay import alerts
from broker.tables.columns import COMMUNITY, Column
from broker.tables.reader import Row, Table
from broker.tables.values import without_decimals
from broker.tables.writer import Value, write_table

_KEY = Column("key", str)
_NOTE = Column("note", one_line, ("notes", "remarks"))
_DEVICE = Column("device", without_decimals, ("address", "phone", "phone number", "mobile"))
_CONTEXT = tuple(Column(name, str) for name in ("guardian", "population", "ally", "latitude", "longitude"))
_HEADER = ("community", "channel", "device", *FACTS, "note", *(column.name for column in _CONTEXT), "key")
_MARK = 6  # hexadecimal digits for each fact
_KEY_FORM = re.compile(rf"(\w+)-([cd]\d+)-([0-9a-f]{{{_MARK * len(FACTS)}}})")
# The community is the one column that a sheet brought back must have.
_READ = {name: replace(column, required=False) for name, column in FACTS.items()}
_CHANNEL = replace(sheet.CHANNEL, required=False)


def _mark(written: str) -> str:
    return blake2s(one_line(written).encode(), digest_size=_MARK // 2).hexdigest()


def export_sheet(connection: sa.Connection, basis: Basis, alert_id: str) -> bytes:
    """CSV, with the byte-order mark that Excel needs."""
    stream = io.StringIO()
    write_table(stream, _HEADER, _rows(observe(connection, basis, alert_id)))
    return stream.getvalue().encode("utf-8-sig")


def _rows(observed: Observed) -> Iterator[list[Value]]:
    for known in observed.communities.values():
        community = known.whole.community
        ally = observed.communities.get(community.ally_id) if community.ally_id else None
        for subject in known.rows:
            device = subject.device
            channel, address, guardian = (
                (device.channel, device.address, device.guardian) if device else [""] * 3
            )
            cells = [cell(subject.value(name)) for name in FACTS]
            yield [
                *(community.name, channel, address, *cells, "", guardian, community.population),
                *(ally.whole.community.name if ally else "", community.latitude, community.longitude),
                f"{observed.first.public_id}-{subject.id}-{''.join(map(_mark, cells))}",
            ]


def check_sheet(
    connection: sa.Connection, basis: Basis, alert_id: str, data: bytes, name: str, encoding: str | None
) -> Batch:
    """Raises InputError with every problem and its row."""
    observed = observe(connection, basis, alert_id)
    own_ids = {row.public_id for row in alerts.in_incident_of(connection, observed.first.id)}
    subjects = Subjects(observed, basis)
    columns = (COMMUNITY, _CHANNEL, _DEVICE, *_READ.values(), _NOTE, *_CONTEXT, _KEY)
    table = Table(io.BytesIO(data), name, columns, encoding=encoding, max_rows=basis.table_rows)
    if not any(map(table.has, _READ.values())):
        table.refuse(None, f"it has none of the columns {', '.join(FACTS)}")
    rows: list[dict[str, Any]] = []
    seen: dict[str, int] = {}
    for row in table:
        if subjects.was_suspended(row[COMMUNITY]):
            table.note(row.number, "left out, since a real warning suspended the drill there")
            continue
        try:
            subject, marks = _subject_of(row, subjects, own_ids)
            if seen.setdefault(subject.id, row.number) != row.number:
                raise ValueError(f"row {seen[subject.id]} is about the same device or community")
            changed = _changes(table, row, subject, marks)
            rows += [subjects.row(subject, *change, row.get(_NOTE) or "") for change in changed.items()]
        except ValueError as error:
            table.refuse(row.number, str(error))
    table.raise_problems()
    return Batch(observed.first.id, f"from {one_line(name)}", rows, table.notes)


def _subject_of(row: Row, subjects: Subjects, own_ids: set[str]) -> tuple[Subject, str | None]:
    """A row with no key, as on a sheet typed by hand, is found by its names."""
    if (written := row.get(_KEY)) is None:
        return subjects.find(None, row[COMMUNITY], row.get(_CHANNEL), row.get(_DEVICE)), None
    key = _KEY_FORM.fullmatch(written)
    if key is None:
        raise ValueError("its key has been changed; put it back as it was exported")
    if key[1] not in own_ids:
        raise ValueError(f"it was exported for another incident, {key[1]}")
    return subjects.find(key[2], row[COMMUNITY], None, None), key[3]


def _changes(table: Table, row: Row, subject: Subject, marks: str | None) -> dict[str, str]:
    changes = {}
    for place, (name, column) in enumerate(_READ.items()):
        written, now = cell(row.get(column)), subject.fact(name)
        if marks is None:
            touched = written not in ("", cell(now.value))
        else:
            touched = table.has(column) and _mark(written) != marks[place * _MARK :][:_MARK]
        if not touched or (now.entered and written.casefold() == cell(now.value).casefold()):
            continue
        if written or now.entered:
            changes[name] = written
        elif now.value is not None:
            table.note(row.number, f"{name} was emptied, which does not undo {now.source}")
    if row.get(_NOTE) and not changes:
        table.note(row.number, "its note was not stored, since nothing else in the row is new")
    return changes
